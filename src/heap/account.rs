//! Which statements are to blame when the process is short of memory.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

use super::{TRIFLE, first_line, in_use, is_half_full, last_line, limit, refusal};
use crate::error::Result;

/// What one statement has added to the process's memory.
///
/// A block may be freed by other work than took it, so the figure drifts. It therefore starts again
/// whenever the process is less than half full.
#[derive(Debug, Default)]
pub struct Account {
    grown: AtomicUsize,
    has_wide_rows: AtomicBool,
}

impl Account {
    pub fn charge(&self, change: isize) {
        if change != 0 {
            let counts = is_half_full();
            let new = |old: usize| if counts { old.saturating_add_signed(change) } else { 0 };
            self.grown.update(Relaxed, Relaxed, new);
        }
    }

    /// Fails if the statement must stop.
    pub fn check(&self) -> Result<()> {
        let grown = self.grown.load(Relaxed);
        if grown <= TRIFLE || grown <= tolerated(in_use(), limit()) {
            return Ok(());
        }
        Err(refusal("the statement", grown))
    }

    /// Notes that smaller batches would take less memory.
    pub fn note_wide_rows(&self) {
        self.has_wide_rows.store(true, Relaxed);
    }

    pub fn has_wide_rows(&self) -> bool {
        self.has_wide_rows.load(Relaxed)
    }
}

/// How much a statement may have grown. That falls from an eighth of the limit at the first line to
/// nothing at the last, so the largest statement is the first to stop.
fn tolerated(used: usize, limit: usize) -> usize {
    if used <= first_line(limit) {
        return usize::MAX;
    }
    last_line(limit).saturating_sub(used).min(limit / 8)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_fuller_the_process_the_less_is_tolerated() {
        let at = |megabytes: usize| tolerated(megabytes << 20, 256 << 20);
        assert_eq!([at(300), at(310), at(340), at(400)], [usize::MAX, 32 << 20, 12 << 20, 0]);
    }
}
