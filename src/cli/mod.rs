//! The command line: flags, progress bars and exit codes.

mod files;
mod health;
mod output;
mod recover;
mod reproduce;
mod signals;

use crate::failure::{Code, Failure, Result};
use crate::{http, jobs};
use clap::{Args, Parser, Subcommand, ValueEnum};
use std::io::IsTerminal;
use std::process::ExitCode;
use tracing_subscriber::EnvFilter;

/// Recovers a sparse vector x from y = Hx + noise. With no command, it serves.
#[derive(Parser)]
#[command(name = "bgmp", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run the HTTP service.
    Serve(Serve),
    /// Recover from files, with no server. Exits with 2 on bad input, and 1 if the recovery fails.
    Recover(recover::Flags),
    /// Write the paper's experiments as SVG and CSV.
    Reproduce(reproduce::Flags),
    /// Exit with 0 if the service at --listen is alive: a container's health check.
    Health(health::Flags),
}

#[derive(Args)]
struct Serve {
    #[command(flatten)]
    web: http::Web,
    #[command(flatten)]
    node: jobs::Config,
    /// The form of the log on standard error.
    #[arg(long, env = "BGMP_LOG_FORMAT", default_value = "text")]
    log_format: LogFormat,
    /// What to log, such as `warn` or `bgmp=debug`.
    #[arg(long, env = "BGMP_LOG", default_value = "info,sqlx=error", value_name = "FILTER")]
    log: String,
}

#[derive(Clone, Copy, ValueEnum)]
enum LogFormat {
    Text,
    Json,
}

/// The whole of the `bgmp` binary. It is not part of the library's API.
#[doc(hidden)]
pub fn run_command_line() -> ExitCode {
    let mut arguments: Vec<_> = std::env::args_os().collect();
    let first = arguments.get(1).map(|first| first.to_string_lossy());
    if first
        .is_none_or(|first| first.starts_with("--") && !["--help", "--version"].contains(&&*first))
    {
        arguments.insert(arguments.len().min(1), "serve".into());
    }
    let success = |()| ExitCode::SUCCESS;
    let outcome = match Cli::parse_from(arguments).command {
        Command::Serve(flags) => serve(flags).map(success),
        Command::Recover(flags) => until_signal(|| recover::run(flags)),
        Command::Reproduce(flags) => until_signal(|| reproduce::run(&flags).map(success)),
        Command::Health(flags) => health::run(&flags).map(success),
    };
    outcome.unwrap_or_else(|failure| {
        eprintln!("error: {failure} [{}]", failure.code.name());
        let bad_input =
            matches!(failure.code.status(), 400 | 413 | 422) && failure.code != Code::Diverged;
        ExitCode::from(if bad_input { 2 } else { 1 })
    })
}

fn until_signal(command: impl FnOnce() -> Result<ExitCode>) -> Result<ExitCode> {
    signals::end_on_signal()
        .map_err(|error| Code::Internal.because(format!("cannot handle signals: {error}")))?;
    command()
}

fn serve(Serve { web, node, log_format, log }: Serve) -> Result<()> {
    let filter = EnvFilter::try_new(log)
        .map_err(|error| Failure::field("--log", format!("is not a filter: {error}")))?;
    let logger = tracing_subscriber::fmt()
        .with_env_filter(filter)
        .with_writer(std::io::stderr)
        .with_target(false);
    match log_format {
        LogFormat::Text => logger.with_ansi(std::io::stderr().is_terminal()).init(),
        LogFormat::Json => logger.json().with_span_list(false).init(),
    }
    std::panic::set_hook(Box::new(|panic| tracing::error!(%panic, "panicked")));
    let runtime = tokio::runtime::Runtime::new()
        .map_err(|error| Code::Internal.because(error.to_string()))?;
    let served = runtime.block_on(http::serve(web, node));
    runtime.shutdown_background();
    served
}

/// Hidden unless standard error is a terminal.
fn progress_bar(len: u64, template: &str) -> indicatif::ProgressBar {
    let style = indicatif::ProgressStyle::with_template(template)
        .unwrap_or_else(|_| indicatif::ProgressStyle::default_bar());
    indicatif::ProgressBar::new(len).with_style(style)
}
