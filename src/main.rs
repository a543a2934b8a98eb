//! The `bgmp` binary.

fn main() -> std::process::ExitCode {
    bgmp::run_command_line()
}
