//! mimalloc, with a count of the bytes in use.
//!
//! A thread adds up its own blocks, and tells the process only of each 64 KB, so that threads do
//! not contend for the count.

// An allocator cannot be written without. This one only passes each call on.
#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout};
use std::cell::Cell;
use std::sync::atomic::{AtomicIsize, AtomicUsize, Ordering::Relaxed};

use mimalloc::MiMalloc;

const STEP: usize = 64 << 10;
/// A block of this size seldom fits into the gaps that others have left.
const LARGE: usize = 2 << 20;

static IN_USE: AtomicIsize = AtomicIsize::new(0);
/// What was freed since pages were last returned to the system.
static FREED: AtomicUsize = AtomicUsize::new(0);

/// One thread's count.
struct Tally {
    /// What the process has not been told.
    untold: Cell<isize>,
    /// How large that may get. It is 0 at the thread's start and at its end.
    step: Cell<usize>,
    /// What it was told since the last `take_growth`.
    growth: Cell<isize>,
}

/// Tells the rest when its thread ends.
struct Farewell;

thread_local! {
    static TALLY: Tally =
        const { Tally { untold: Cell::new(0), step: Cell::new(0), growth: Cell::new(0) } };
    static FAREWELL: Farewell = const { Farewell };
}

unsafe extern "C" {
    /// Has mimalloc return free pages to the system, which it otherwise does after a second.
    safe fn mi_collect(force: bool);
}

/// The bytes that are allocated and not yet freed.
pub fn in_use() -> usize {
    IN_USE.load(Relaxed).max(0).unsigned_abs()
}

/// By how much this thread has raised that since the last call.
pub fn take_growth() -> isize {
    TALLY.with(|tally| tally.growth.replace(0))
}

impl Tally {
    #[cold]
    fn tell(&self) {
        let change = self.untold.replace(0);
        self.growth.set(self.growth.get().wrapping_add(change));
        IN_USE.fetch_add(change, Relaxed);
        if change < 0 {
            FREED.fetch_add(change.unsigned_abs(), Relaxed);
        }
        if self.step.replace(STEP) == 0 && FAREWELL.try_with(|_| ()).is_err() {
            self.step.set(0);
        }
    }
}

impl Drop for Farewell {
    fn drop(&mut self) {
        TALLY.with(|tally| {
            tally.tell();
            tally.step.set(0);
        });
    }
}

#[inline(always)]
fn count(change: isize) {
    TALLY.with(|tally| {
        let untold = tally.untold.get() + change;
        tally.untold.set(untold);
        if untold.unsigned_abs() > tally.step.get() {
            tally.tell();
        }
    });
}

/// Before a large block is taken, returns freed pages if together they might pass the limit.
#[inline(always)]
fn make_way(size: usize) {
    if size >= LARGE {
        let freed = FREED.load(Relaxed);
        let limit = super::limit();
        if freed > limit / 8 && freed.saturating_add(in_use() + size) > limit {
            FREED.store(0, Relaxed);
            mi_collect(true);
        }
    }
}

/// The allocator of the `hyperspace` binary.
#[doc(hidden)]
pub struct Allocator;

// SAFETY: each method hands its arguments to mimalloc unchanged, and returns mimalloc's result.
// The counting neither allocates nor panics.
unsafe impl GlobalAlloc for Allocator {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        make_way(layout.size());
        let block = unsafe { MiMalloc.alloc(layout) };
        if !block.is_null() {
            count(layout.size() as isize);
        }
        block
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        make_way(layout.size());
        let block = unsafe { MiMalloc.alloc_zeroed(layout) };
        if !block.is_null() {
            count(layout.size() as isize);
        }
        block
    }

    #[inline]
    unsafe fn realloc(&self, old: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        make_way(size);
        let block = unsafe { MiMalloc.realloc(old, layout, size) };
        if !block.is_null() {
            count(size as isize);
            count(-(layout.size() as isize));
        }
        block
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        count(-(layout.size() as isize));
        unsafe { MiMalloc.dealloc(block, layout) }
    }
}
