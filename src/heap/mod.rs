//! The memory that the process really uses, and the lines that it must stay below.
//!
//! DataFusion's pool knows only what operators tell it. It never hears of a decoded page, a
//! function's result or a syntax tree. So the [allocator](Allocator) counts every byte, and three
//! things read that count:
//!
//! - The pool, so that memory which nobody reserved makes others spill.
//! - Each checkpoint, which past the first line stops the statements that have grown most: see
//!   [`Account`].
//! - Code that is about to take much at once, which [asks first](ask).
//!
//! A program that embeds the library has its own allocator and sets no limit here, so it has only
//! the pool.

mod account;
mod allocator;
mod weight;

use std::cell::Cell;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

pub use account::Account;
pub use allocator::{Allocator, in_use, take_growth};
use datafusion::common::human_readable_size;
pub use weight::{PORTION, longest_list, portions, weigh, weigh_batch, weigh_value, widest};

use crate::error::{Error, Result};

/// Ordinary batches need this much, so a lower limit binds only the pool.
const LEAST_LIMIT: usize = 64 << 20;
/// What a process needs whatever its limit: functions, catalogs and connections.
pub const OVERHEAD: usize = 16 << 20;
/// A request or a statement of this size is never refused.
const TRIFLE: usize = 1 << 20;
/// Stands for no limit, and leaves room to compute with.
const NO_LIMIT: usize = usize::MAX / 4;

static LIMIT: AtomicUsize = AtomicUsize::new(NO_LIMIT);
/// What threads were allowed to take, and may not have taken yet.
static PROMISED: AtomicUsize = AtomicUsize::new(0);

thread_local! {
    /// This thread's part of that.
    static OWN_PROMISE: Cell<usize> = const { Cell::new(0) };
}

/// Sets the limit of the whole process.
pub fn set_limit(bytes: usize) {
    LIMIT.store(bytes.clamp(LEAST_LIMIT, NO_LIMIT), Relaxed);
}

fn limit() -> usize {
    LIMIT.load(Relaxed)
}

/// From here up, statements are stopped.
fn first_line(limit: usize) -> usize {
    limit + limit / 8 + OVERHEAD
}

/// Here only those that have taken next to nothing go on.
fn last_line(limit: usize) -> usize {
    limit + limit / 4 + 2 * OVERHEAD
}

/// Whether more than half of the limit is in use.
pub fn is_half_full() -> bool {
    in_use() > limit() / 2
}

/// Whether all of it is.
pub fn is_full() -> bool {
    in_use() > limit() + OVERHEAD
}

/// Fails unless there is room for so many bytes more. `purpose` names them in the error.
pub fn ask(bytes: usize, purpose: &str) -> Result<()> {
    if bytes <= TRIFLE {
        return Ok(());
    }
    let promised_to_others = PROMISED.load(Relaxed).saturating_sub(OWN_PROMISE.get());
    let total = in_use().saturating_add(promised_to_others).saturating_add(bytes);
    if total > first_line(limit()) { Err(refusal(purpose, bytes)) } else { Ok(()) }
}

/// Keeps so many bytes from other threads' requests, in place of this thread's last promise. Without
/// that, several could each be allowed the same room.
pub fn promise(bytes: usize) {
    let earlier = OWN_PROMISE.replace(bytes);
    if earlier != bytes {
        PROMISED.fetch_add(bytes, Relaxed);
        PROMISED.fetch_sub(earlier, Relaxed);
    }
}

fn refusal(purpose: &str, bytes: usize) -> Error {
    let [bytes, used, limit] = [bytes, in_use(), limit()].map(human_readable_size);
    let message = format!("{purpose} needs {bytes}, with {used} in use of the limit of {limit}");
    Error::out_of_memory(message)
}
