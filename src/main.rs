//! The `spikelocal` command.

/// Its blocks start on cache lines and sit on huge pages, which the vector loops gain from.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    spikelocal::command_line()
}
