//! The command line: `serve`, `sql`, `user`, `worker` and `demo`.
//!
//! Results go to standard output, and everything else to standard error. Any failure gives a
//! non-zero status.

mod arguments;
mod demo;
mod output;
mod process;
mod script;
mod serve;
mod sql;
mod terminal;
mod user;
#[cfg(feature = "cluster")]
mod worker;

use std::process::ExitCode;

use clap::Parser;

use crate::session::STACK_SIZE;
use arguments::{Arguments, Command};

/// What the library exports from this layer.
pub mod public {
    pub use super::run_command_line;
}

/// The whole of the binary's `main`. It takes over the process's signals and logging.
#[doc(hidden)]
pub fn run_command_line() -> ExitCode {
    let arguments = Arguments::parse();
    process::set_up(arguments.log_level);
    let run = move || match arguments.command {
        Command::Demo(arguments) => demo::run(arguments),
        Command::Serve(arguments) => serve::run(arguments),
        Command::Sql(arguments) => sql::run(arguments),
        Command::User(arguments) => user::run(arguments),
        #[cfg(feature = "cluster")]
        Command::Worker(arguments) => worker::run(arguments),
    };
    // The main thread's stack is too small for deep plans.
    match std::thread::Builder::new().stack_size(STACK_SIZE).spawn(run).map(|thread| thread.join())
    {
        Ok(Ok(Ok(()))) => return ExitCode::SUCCESS,
        Ok(Ok(Err(error))) => terminal::report(&error),
        Err(error) => terminal::report(&error.into()),
        // The panic has been logged.
        Ok(Err(_)) => {}
    }
    ExitCode::FAILURE
}
