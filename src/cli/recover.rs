//! `bgmp recover`.

use super::files::Files;
use super::output::Output;
use crate::failure::{Code, Failure, Result};
use crate::memory::{Budget, Lease};
use crate::request::{ArrayField, Draft, Expect, Outcome, Reply, Settings, Task};
use crate::{Iteration, Observer, Precision};
use indicatif::ProgressBar;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

#[derive(clap::Args)]
#[command(
    allow_negative_numbers = true,
    after_help = "A FILE is .npy, .npz, .mat, .mtx, .xlsx, .png, .tif, JSON or a text table. `-` reads standard input."
)]
pub struct Flags {
    #[command(flatten)]
    files: Files,
    /// Write a .json, .npz, .csv or .png, in place of JSON on standard output.
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
    /// Exit with 1 if the answer has a warning.
    #[arg(long)]
    strict: bool,
    /// Refuse a problem that needs more [default: 3/4 of the cgroup's or machine's].
    #[arg(long, env = "BGMP_MAX_MEMORY", value_name = "SIZE")]
    max_memory: Option<bytesize::ByteSize>,
    #[command(flatten)]
    settings: Settings,
}

pub fn run(flags: Flags) -> Result<ExitCode> {
    // Opened first, so that a path that cannot be written does not cost a solve.
    let output = Output::open(flags.out.as_deref())?;
    let budget = Budget::new(flags.max_memory.map_or_else(Budget::default_total, |size| size.0));
    let lease = budget.lease();
    let mut draft = Draft::new(flags.settings);
    for (field, path) in flags.files.0.iter() {
        // An alphabet is short enough to stand in place of its file's name.
        let typed = path
            .to_str()
            .filter(|text| field == ArrayField::ALPHABET && is_list(text) && !path.exists());
        let content = typed.map_or_else(|| read(path, &lease), |text| Ok(text.into()))?;
        draft
            .set_file(field, content.into(), &lease)
            .map_err(|failure| failure.within(format!("{path:?}")))?;
    }
    let mut task = draft.check(Expect::Either, None, &lease)?;
    output.check(&task)?;
    task.release_input(&lease);
    task.fit(budget.total, lease.bytes(), "--max-memory")?;
    let lease = task.lease_alone(&budget)?;
    let build = |recipe| task.build_alone(recipe, &budget);
    let mut bar = Bar::new(&task)?;
    let in_double = || build(task.recipe_in(Precision::F64));
    let reply = task.solve(build(task.recipe())?, in_double, (&lease).into(), &mut bar);
    bar.bar.finish_and_clear();
    let reply = reply?;
    output.write(&reply, &task.settings)?;
    let failed = remark_on(&reply, task.settings.fields.is_some());

    let doubtful = flags.strict && !reply.warnings.0.is_empty();
    if failed > 0 {
        eprintln!(
            "error: {failed} of {} vectors failed; the others were written",
            reply.outcomes.len()
        );
    } else if doubtful {
        eprintln!("error: the answer was written, but it has warnings (--strict)");
    }
    Ok(ExitCode::from(u8::from(failed > 0 || doubtful)))
}

/// Prints each error and each warning or, of lean results, the first warning of each code. Returns
/// how many vectors failed.
fn remark_on(reply: &Reply, is_lean: bool) -> usize {
    let about = |vector| if reply.is_batch { format!("vector {vector}: ") } else { String::new() };
    let mut failed = 0;
    for (vector, outcome) in (reply.first..).zip(&reply.outcomes) {
        match outcome {
            Outcome::Recovered(answer) => {
                for warning in &answer.rest.warnings {
                    eprintln!("warning: {}{} [{}]", about(vector), warning.message, warning.code);
                }
            }
            Outcome::Lean(_) => {}
            Outcome::Failed(failure) => {
                eprintln!("error: {}{failure}", about(vector));
                failed += 1;
            }
        }
    }
    for (code, warned) in reply.warnings.0.iter().filter(|_| is_lean) {
        let more = if warned.count > 1 {
            format!(" (and {} more)", warned.count - 1)
        } else {
            String::new()
        };
        eprintln!("warning: {}{} [{code}]{more}", about(warned.vector), warned.message);
    }
    failed
}

fn is_list(text: &str) -> bool {
    text.starts_with(['[', '{'])
        || text.trim_start_matches(['-', '+', '.', '(']).starts_with(|c: char| c.is_ascii_digit())
            && !text.contains(|c: char| c.is_alphabetic() && !"eEij".contains(c))
}

fn read(path: &Path, lease: &Lease) -> Result<Vec<u8>> {
    let failed = |error: std::io::Error| -> Failure {
        Code::InvalidFile.because(format!("cannot read {path:?}: {error}"))
    };
    let (mut reader, size): (Box<dyn Read>, _) = match path.to_str() {
        Some("-") => (Box::new(std::io::stdin()), 0),
        _ => {
            let file = std::fs::File::open(path).map_err(failed)?;
            let size = file.metadata().map_err(failed)?.len();
            (Box::new(file), size)
        }
    };
    // A pipe has no size, so the rest is leased as it comes.
    let (mut bytes, mut step) = (Vec::new(), size + 1);
    loop {
        lease.take(step as f64)?;
        bytes.reserve(step as usize);
        if (reader.by_ref().take(step).read_to_end(&mut bytes).map_err(failed)? as u64) < step {
            return Ok(bytes);
        }
        step = 1 << 16;
    }
}

/// Counts the vectors of a batch, or the iterations of one.
struct Bar {
    bar: ProgressBar,
    is_batch: bool,
}

impl Bar {
    fn new(task: &Task) -> Result<Self> {
        let (len, template) = if task.batch {
            (task.wanted()?.len(), "{bar:30} {pos}/{len} vectors, {eta} left  {msg}")
        } else {
            let most = task.settings.max_iterations.unwrap_or(crate::solver::DEFAULT_ITERATIONS);
            (most, "{bar:30} iteration {pos}/{len}  {msg}")
        };
        Ok(Self { bar: super::progress_bar(len as u64, template), is_batch: task.batch })
    }
}

impl Observer for Bar {
    fn iteration(&mut self, _vector: usize, iteration: &Iteration) {
        let bar = &self.bar;
        if bar.is_hidden() {
            return;
        }
        bar.set_message(format!("{}, MSE {:.2e}", iteration.algorithm, iteration.mse));
        if !self.is_batch {
            bar.inc(1);
            bar.set_length(bar.position().max(bar.length().unwrap_or(0)));
        }
    }

    fn progress(&mut self, done: usize, _total: usize) {
        if self.is_batch {
            self.bar.set_position(done as u64);
        }
    }
}
