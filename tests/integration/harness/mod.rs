//! What every test starts from: a lake in a temporary folder, a session on it, and a server with a
//! client.

mod client;
#[cfg(feature = "cluster")]
pub mod cluster;
mod lake;
mod scripts;
mod session;

pub use client::{Client, TestServer};
pub use lake::TestLake;
pub use session::Sql;

/// Runs a test on a runtime like the server's: several threads, each with a large stack.
pub fn run(test: impl Future<Output = ()> + Send + 'static) {
    let mut runtime = tokio::runtime::Builder::new_multi_thread();
    let runtime =
        runtime.worker_threads(2).thread_stack_size(64 << 20).enable_all().build().unwrap();
    if let Err(failure) = runtime.block_on(runtime.spawn(test)) {
        std::panic::resume_unwind(failure.into_panic());
    }
}

/// The names under `Indexes used:` in the lines of EXPLAIN HYPERSPACE, sorted.
fn indexes_used(lines: &[String]) -> Vec<String> {
    let section = lines.iter().skip_while(|line| *line != "Indexes used:").skip(1);
    let section = section.take_while(|line| *line != "Indexes not used:");
    let mut names: Vec<String> =
        section.filter_map(|line| Some(line.split_once(':')?.0.trim().to_owned())).collect();
    names.sort();
    names
}
