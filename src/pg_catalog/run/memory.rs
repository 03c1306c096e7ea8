//! Bounds the memory of each catalog query, and of all of them together.

use std::sync::atomic::{AtomicUsize, Ordering};

const MAX_BYTES: usize = 256 << 20;
const MAX_SHARED_BYTES: usize = 2 * MAX_BYTES;
/// A query this small claims nothing, so that clients can connect and cancel whatever others are
/// doing.
const FREE_BYTES: usize = 4 << 20;

static CLAIMED: AtomicUsize = AtomicUsize::new(0);

/// One query's share, which is its peak so far. Dropping it gives that back.
#[derive(Default)]
pub struct Claim(usize);

impl Claim {
    /// Whether the query may hold this many bytes in all.
    pub fn covers(&mut self, bytes: usize) -> bool {
        while bytes > FREE_BYTES + self.0 {
            self.0 += FREE_BYTES;
            if CLAIMED.fetch_add(FREE_BYTES, Ordering::Relaxed) >= MAX_SHARED_BYTES
                || bytes > MAX_BYTES
            {
                return false;
            }
        }
        true
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        CLAIMED.fetch_sub(self.0, Ordering::Relaxed);
    }
}
