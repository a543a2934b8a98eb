//! The error, the claimed error, the warnings and the time of `auto`, on problems of working size.
//!
//! `cargo bench --bench scoreboard -- --save FILE` keeps a line for each problem. Another build
//! then takes `--against FILE`, solves the same problems, and lists those that changed.

#[path = "../tests/support/draw.rs"]
#[allow(dead_code)]
mod draw;
#[path = "../tests/support/working.rs"]
mod working;

use clap::Parser;
use draw::db;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use std::error::Error;
use std::fmt;
use std::path::PathBuf;
use std::time::{Instant, SystemTime};

#[derive(Parser)]
struct Arguments {
    /// The first problem's seed. By default a fresh one, which is printed.
    #[arg(long, conflicts_with = "against")]
    seed: Option<u64>,
    /// How many problems to solve.
    #[arg(long, default_value_t = 480, conflicts_with = "against")]
    count: u64,
    /// Writes each problem's score here, as CSV.
    #[arg(long)]
    save: Option<PathBuf>,
    /// Solves the problems of a saved file, and compares with it.
    #[arg(long)]
    against: Option<PathBuf>,
    /// Cargo passes this.
    #[arg(long, hide = true)]
    bench: bool,
}

/// An answer is overconfident when its error is this many dB above its claim.
const OVERCONFIDENT_DB: f64 = 5.0;
/// A good answer's error is below 2% of ‖x‖², and a bad one's above 25%.
const GOOD_DB: f64 = -17.0;
const BAD_DB: f64 = -6.0;
/// Two builds differ on a problem from this many dB.
const CHANGED_DB: f64 = 1.0;

#[derive(Serialize, Deserialize)]
struct Score {
    seed: u64,
    problem: String,
    error_db: f64,
    claimed_db: f64,
    seconds: f64,
    /// `None` where the solve failed, which scores as x = 0.
    algorithm: Option<String>,
    warnings: String,
}

impl Score {
    /// On one thread, so that the problems beside it do not change its time.
    fn of(seed: u64) -> Self {
        let (name, problem) = working::problem(seed);
        let pool = rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap();
        let started = Instant::now();
        let solve = || bgmp::recover(&problem.matrix(), &problem.y, &Default::default());
        // A waiting rayon thread would take up other problems, inside this one's time.
        let found = std::thread::scope(|scope| scope.spawn(|| pool.install(solve)).join().unwrap());
        let found = found.as_ref().ok();
        Self {
            seed,
            problem: name,
            seconds: started.elapsed().as_secs_f64(),
            error_db: found.map_or(0.0, |found| problem.error_db(&found.x_mean)),
            claimed_db: found.map_or(0.0, |found| db(found.expected_error)),
            algorithm: found.map(|found| found.algorithm.to_string()),
            warnings: found.map_or("failed".into(), |found| draw::codes(found).join(" ")),
        }
    }

    fn is_warned(&self) -> bool {
        !self.warnings.is_empty()
    }

    fn is_silently_overconfident(&self) -> bool {
        self.error_db > self.claimed_db + OVERCONFIDENT_DB && !self.is_warned()
    }
}

impl fmt::Display for Score {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { error_db, claimed_db, seconds, warnings, .. } = self;
        let algorithm = self.algorithm.as_deref().unwrap_or("");
        write!(formatter, "{error_db:6.1} dB, claims {claimed_db:6.1}, {seconds:6.2} s ")?;
        write!(formatter, "{algorithm} [{warnings}]")
    }
}

fn summarise(title: &str, scores: &[Score]) {
    let share = |what: &str, among: fn(&Score) -> bool, holds: fn(&Score) -> bool| {
        let among = || scores.iter().filter(|score| among(score));
        let (count, all) = (among().filter(|score| holds(score)).count(), among().count());
        println!("  {what:44} {:6.2}% = {count} / {all}", 100.0 * count as f64 / all as f64);
    };
    let sum = |value: fn(&Score) -> f64| scores.iter().map(value).sum::<f64>();
    let mean_error = sum(|score| score.error_db) / scores.len() as f64;
    println!("{title}: a mean error of {mean_error:.2} dB, in {:.1} s", sum(|score| score.seconds));
    share("over 5 dB worse than claimed, unwarned", |_| true, Score::is_silently_overconfident);
    share("good answers with a warning", |score| score.error_db < GOOD_DB, Score::is_warned);
    share("bad answers with no warning", |score| score.error_db > BAD_DB, |own| !own.is_warned());
    share(
        "over 5 dB better than claimed",
        |_| true,
        |score| score.error_db < score.claimed_db - OVERCONFIDENT_DB,
    );
    share("solves that failed", |_| true, |score| score.algorithm.is_none());
}

fn compare(before: &[Score], after: &[Score]) {
    let pairs = || before.iter().zip(after);
    for (old, new) in pairs() {
        let has_changed = (new.error_db - old.error_db).abs() > CHANGED_DB
            || new.is_warned() != old.is_warned()
            || new.is_silently_overconfident() != old.is_silently_overconfident();
        if has_changed {
            println!("{} {}\n    before {old}\n    now    {new}", new.seed, new.problem);
        }
    }
    let [better, worse] = [-1.0, 1.0].map(|side| {
        pairs().filter(|(old, new)| side * (new.error_db - old.error_db) > CHANGED_DB).count()
    });
    println!("{better} are better and {worse} worse, by over {CHANGED_DB} dB");
    summarise("Before", before);
}

fn main() -> Result<(), Box<dyn Error>> {
    let arguments = Arguments::parse();
    let before: Option<Vec<Score>> = match &arguments.against {
        Some(path) => Some(csv::Reader::from_path(path)?.deserialize().collect::<Result<_, _>>()?),
        None => None,
    };
    let first = arguments.seed.unwrap_or(SystemTime::UNIX_EPOCH.elapsed()?.as_secs());
    let seeds: Vec<_> = match &before {
        Some(scores) => scores.iter().map(|score| score.seed).collect(),
        None => (first..first + arguments.count).collect(),
    };
    let scores: Vec<_> = seeds.par_iter().with_max_len(1).map(|&seed| Score::of(seed)).collect();
    if let Some(path) = &arguments.save {
        let mut file = csv::Writer::from_path(path)?;
        scores.iter().try_for_each(|score| file.serialize(score))?;
        file.flush()?;
    }
    for score in scores.iter().filter(|score| score.is_silently_overconfident()) {
        println!("Overconfident: {} {:48}{score}", score.seed, score.problem);
    }
    before.iter().for_each(|before| compare(before, &scores));
    summarise(
        &format!("{} problems from seed {}", seeds.len(), seeds.first().unwrap_or(&first)),
        &scores,
    );
    Ok(())
}
