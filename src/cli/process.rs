//! What belongs to the whole process: logging, limits, signals and the runtime.

use std::fmt;
use std::io::IsTerminal;
use std::time::Duration;

use rustix::process::{Resource, Rlimit, Signal, getrlimit, setrlimit};
use tokio::runtime::Builder;
use tokio::signal::unix::{SignalKind, signal};
use tracing::Level;
use tracing::field::Field;
use tracing_subscriber::field::MakeExt as _;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::fmt::format::{Writer, debug_fn};
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::util::SubscriberInitExt;

use crate::error::Result;
use crate::session::{Lake, LakeOptions, STACK_SIZE};
use crate::value::escape_line;

/// The status of a program that a signal stopped, by the shell's custom.
const INTERRUPTED: i32 = 130;

pub fn set_up(level: Level) {
    // Libraries log requests and plans at the finer levels, and those can hold keys.
    let targets =
        Targets::new().with_target("hyperspace", level).with_default(level.min(Level::ERROR));
    let lines = tracing_subscriber::fmt::layer()
        .fmt_fields(debug_fn(write_field).delimited(" "))
        .with_writer(std::io::stderr)
        .with_ansi(std::io::stderr().is_terminal());
    tracing_subscriber::registry().with(lines.with_target(false)).with(targets).init();
    // A panic's message can quote data. The statement's own client is told it.
    std::panic::set_hook(Box::new(|panic| {
        let place = panic.location().map(ToString::to_string).unwrap_or_default();
        tracing::error!(place, backtrace = %std::backtrace::Backtrace::capture(), "panic");
    }));
    // The usual soft limit of 1,024 is soon reached by connections and open index files.
    let maximum = getrlimit(Resource::Nofile).maximum;
    let _ = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum });
}

/// Writes one field of a log line. Any of them but a backtrace may quote data.
fn write_field(line: &mut Writer<'_>, field: &Field, value: &dyn fmt::Debug) -> fmt::Result {
    let text = format!("{value:?}");
    match field.name() {
        "message" => write!(line, "{}", escape_line(&text)),
        "backtrace" => write!(line, "backtrace={text}"),
        name => write!(line, "{name}={}", escape_line(&text)),
    }
}

/// Opens a lake on a runtime of its own, and runs `work` on this thread.
pub fn with_lake(options: LakeOptions, work: impl AsyncFnOnce(Lake) -> Result<()>) -> Result<()> {
    let mut builder = Builder::new_multi_thread();
    if let Some(threads) = options.threads {
        builder.worker_threads(threads);
    }
    let runtime =
        builder.enable_all().thread_name("query").thread_stack_size(STACK_SIZE).build()?;
    let result = runtime.block_on(async {
        // With this signal caught, a write beyond `ulimit -f` fails and does not end the process.
        let _too_large = signal(SignalKind::from_raw(Signal::XFSZ.as_raw()))?;
        let lake = Lake::open(options).await?;
        lake.limit_the_process();
        work(lake).await
    });
    // Cancelled work gets a moment to remove its files, and cannot hold the exit up.
    runtime.shutdown_timeout(Duration::from_secs(1));
    result
}

/// Calls `stop` at the first SIGINT or SIGTERM. The process exits at once if that returns false, or
/// at a second signal.
pub fn on_signal(stop: impl FnOnce() -> bool + Send + 'static) -> Result<()> {
    // A thread of its own hears the signal however busy the queries are.
    let runtime = Builder::new_current_thread().enable_io().build()?;
    let listen = |kind| {
        let _entered = runtime.enter();
        signal(kind)
    };
    let signals = listen(SignalKind::interrupt())
        .and_then(|first| Ok((first, listen(SignalKind::terminate())?)));
    let thread = std::thread::Builder::new().name("signals".into());
    let (mut interrupt, mut terminate) = match signals {
        Ok(signals) => signals,
        Err(error) => {
            runtime.shutdown_background();
            return Err(error.into());
        }
    };
    thread.spawn(move || {
        let mut wait = || {
            runtime.block_on(async {
                tokio::select! {
                    _ = interrupt.recv() => {}
                    _ = terminate.recv() => {}
                }
            });
        };
        wait();
        if stop() {
            wait();
        }
        std::process::exit(INTERRUPTED)
    })?;
    Ok(())
}
