//! `bgmp reproduce`: the paper's five experiments, for its algorithm and for the default.

mod experiments;
mod figures;
mod log;

use crate::failure::{Code, Failure, Result};
use experiments::{Plan, Unit};
use rayon::prelude::*;
use std::path::PathBuf;

#[derive(clap::Args)]
pub struct Flags {
    /// The directory to write to. A run that was interrupted goes on from what it finds there.
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// The paper's sizes, which take many hours: the defaults in brackets below.
    #[arg(long)]
    full: bool,
    /// Unknowns in the four MSE and SER figures: 4096 [8192].
    #[arg(long, value_parser = clap::value_parser!(u32).range(10..=32768))]
    k: Option<u32>,
    /// Draws for those figures: 10 [100].
    #[arg(long, value_parser = clap::value_parser!(u32).range(1..=10_000))]
    draws: Option<u32>,
    /// Unknowns in the phase transition: 400 [1000].
    #[arg(long, value_parser = clap::value_parser!(u32).range(20..=32768))]
    transition_k: Option<u32>,
    /// Points along each side of its grid: 13 [30].
    #[arg(long, value_parser = clap::value_parser!(u32).range(2..=100))]
    grid: Option<u32>,
    /// Draws at each point: 8 [100].
    #[arg(long, value_parser = clap::value_parser!(u32).range(1..=1000))]
    transition_draws: Option<u32>,
}

pub fn run(flags: &Flags) -> Result<()> {
    let size =
        |given: Option<u32>, quick, full| given.unwrap_or(if flags.full { full } else { quick });
    let plan = Plan {
        k: size(flags.k, 4096, 8192),
        draws: size(flags.draws, 10, 100),
        transition_k: size(flags.transition_k, 400, 1000),
        grid: size(flags.grid, 13, 30),
        transition_draws: size(flags.transition_draws, 8, 100),
    };
    let failed = |error: std::io::Error| -> Failure {
        Code::Internal.because(format!("cannot write to {:?}: {error}", flags.out))
    };
    let (log, mut done) = log::Log::open(&flags.out).map_err(failed)?;
    let units = plan.units();
    let bar = super::progress_bar(
        units.iter().map(Unit::cost).sum(),
        "{bar:40} {percent}%  about {eta} left",
    );
    let (skipped, left): (Vec<&Unit>, Vec<_>) =
        units.iter().partition(|unit| done.contains_key(unit));
    bar.set_position(skipped.into_iter().map(Unit::cost).sum());
    bar.reset_eta();

    let measure = |unit: &Unit| -> Result<_> {
        let outcome = unit.measure()?;
        log.append(unit, &outcome).map_err(failed)?;
        bar.inc(unit.cost());
        Ok((*unit, outcome))
    };
    // A large draw fills the cores and the memory by itself; the small ones run side by side.
    let (large, small): (Vec<&Unit>, Vec<_>) =
        left.into_iter().partition(|unit| matches!(unit, Unit::Sweep { .. }));
    done.extend(large.into_iter().map(measure).collect::<Result<Vec<_>>>()?);
    done.extend(small.into_par_iter().with_max_len(1).map(measure).collect::<Result<Vec<_>>>()?);
    bar.finish_and_clear();

    for (name, content) in figures::files(&plan, &done)? {
        std::fs::write(flags.out.join(name), content).map_err(failed)?;
    }
    eprintln!("wrote five figures as SVG and CSV to {}", flags.out.display());
    Ok(())
}
