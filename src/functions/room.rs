//! Refuses a result that is too large, before any memory is taken for it.
//!
//! The memory pool sees only what operators hold, so `repeat('x', 1000000000)` would pass it by.

use crate::error::{Error, ErrorKind, Result};
use crate::heap::PORTION;
use crate::interrupt::{make_room, note_wide_rows};

/// The size of PostgreSQL's largest value.
const MOST_BYTES_A_VALUE: usize = (1 << 30) - 5;
/// As much as Arrow's offsets can address.
const MOST_BYTES_A_BATCH: usize = i32::MAX as usize;
/// Under a lower memory limit, ordinary batches would be refused.
const LEAST_LIMIT: usize = 256 << 20;
/// About how often a constant is copied on its way through the optimizer to the client.
const COPIES_OF_A_VALUE: usize = 16;
/// A batch is held beside the one that it was computed from.
const COPIES_OF_A_BATCH: usize = 2;

/// How large a function's results may be under the server's memory limit.
#[derive(Debug, Clone, Copy)]
pub struct Room {
    memory_limit: usize,
}

impl Room {
    pub const UNLIMITED: Self = Self { memory_limit: usize::MAX };

    pub fn under(memory_limit: usize) -> Self {
        Self { memory_limit: memory_limit.max(LEAST_LIMIT) }
    }

    /// Fails if there is no room for one value of this size.
    pub fn for_value(self, bytes: usize) -> Result<()> {
        check(bytes, MOST_BYTES_A_VALUE, self.memory_limit / COPIES_OF_A_VALUE)
    }

    /// Fails if there is no room for the results of one batch.
    pub fn for_batch(self, bytes: usize) -> Result<()> {
        if bytes <= PORTION {
            return Ok(());
        }
        note_wide_rows();
        check(bytes, MOST_BYTES_A_BATCH, self.memory_limit / COPIES_OF_A_BATCH)?;
        make_room(bytes, "a function's result")
    }
}

fn check(bytes: usize, ever: usize, under_limit: usize) -> Result<()> {
    if bytes > ever {
        return Err(ErrorKind::ProgramLimitExceeded.error("requested length too large"));
    }
    if bytes > under_limit {
        return Err(Error::out_of_memory(format!("a function's result would take {bytes} bytes")));
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_more_memory_would_allow_is_told_from_what_is_never_allowed() {
        let room = Room::under(1 << 30);
        assert!(room.for_value(1 << 26).is_ok());
        assert_eq!(room.for_value(1 << 29).unwrap_err().sqlstate(), "53200");
        assert_eq!(room.for_value(1 << 30).unwrap_err().sqlstate(), "54000");
    }
}
