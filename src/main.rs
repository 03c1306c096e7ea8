//! The `hyperspace` binary.

#[global_allocator]
static ALLOCATOR: hyperspace::Allocator = hyperspace::Allocator;

fn main() -> std::process::ExitCode {
    hyperspace::run_command_line()
}
