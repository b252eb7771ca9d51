//! The `spikelocal` command.

fn main() -> std::process::ExitCode {
    spikelocal::command_line()
}
