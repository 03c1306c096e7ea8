//! What the command line tells its user on standard error: errors, notices and progress.
//!
//! Progress is a bar on a terminal, and plain lines anywhere else.

use std::io::{IsTerminal, Write, stderr};
use std::sync::Arc;

use indicatif::{ProgressBar, ProgressStyle};
use parking_lot::Mutex;

use crate::error::{Error, Result};
use crate::notice::{Notice, Notices};
use crate::session::{Lake, Login, Session};
use crate::value::escape_line;

const STEPS: u64 = 1000;

pub fn report(error: &Error) {
    say(&format!("ERROR:  {error} (SQLSTATE {})", error.sqlstate()));
    if let Some(hint) = error.hint() {
        say(&format!("HINT:  {hint}"));
    }
}

/// Prints one line, whatever it quotes. Unlike `eprintln!`, it does not panic when nobody reads.
pub fn say(line: &str) {
    let _ = writeln!(stderr(), "{}", escape_line(line));
}

#[derive(Clone, Default)]
pub struct Terminal {
    bar: Arc<Mutex<Option<ProgressBar>>>,
}

impl Terminal {
    /// A session whose notices are shown here.
    pub fn connect(&self, lake: &Lake) -> Result<Session> {
        let terminal = self.clone();
        lake.connect(Login {
            user: "hyperspace".into(),
            database: "hyperspace".into(),
            read_only: false,
            client_address: None,
            parameters: Vec::new(),
            notices: Notices::new(move |notice| terminal.show(notice)),
        })
    }

    fn show(&self, notice: Notice) {
        if let (Notice::Progress { task, fraction }, true) = (&notice, stderr().is_terminal()) {
            let mut bar = self.bar.lock();
            let bar = bar.get_or_insert_with(|| {
                let style =
                    ProgressStyle::with_template("{msg} {wide_bar} {percent:>3}% {elapsed}");
                ProgressBar::new(STEPS)
                    .with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()))
            });
            bar.set_position((fraction * STEPS as f64) as u64);
            return bar.set_message(escape_line(task));
        }
        self.clear();
        let (severity, message) = crate::server::notice_text(notice);
        say(&format!("{severity}:  {message}"));
    }

    /// Takes the progress bar away.
    pub fn clear(&self) {
        if let Some(bar) = self.bar.lock().take() {
            bar.finish_and_clear();
        }
    }
}
