//! How often, and how soon, work starts again after a file has changed under it.

use std::time::{Duration, Instant};

use crate::error::{Error, ErrorKind, Result};

/// The pauses between so many attempts add up to about three seconds.
const MOST_ATTEMPTS: u64 = 50;
/// Slow work gets so many attempts, and more only within `PATIENCE`.
const FEWEST_ATTEMPTS: u64 = 3;
const PATIENCE: Duration = Duration::from_secs(20);
/// The milliseconds by which the pause grows with each attempt.
const PAUSE_STEP: u64 = 5;

/// The error for a change that running the statement again may get past.
pub fn changed(message: String) -> Error {
    ErrorKind::SerializationFailure.error(message).with_hint("Run the statement again.")
}

/// The attempts at one piece of work.
pub struct Retries {
    began: Instant,
    failed: u64,
}

impl Retries {
    pub fn begin() -> Self {
        Self { began: Instant::now(), failed: 0 }
    }

    /// Waits for the time of the next attempt, or gives the error back if there is to be none.
    pub async fn after(&mut self, error: Error) -> Result<()> {
        self.failed += 1;
        let is_late = self.failed >= FEWEST_ATTEMPTS && self.began.elapsed() > PATIENCE;
        if error.kind() != ErrorKind::SerializationFailure
            || is_late
            || self.failed >= MOST_ATTEMPTS
        {
            return Err(error);
        }
        tracing::debug!(attempts = self.failed, "starting again, since a file has changed");
        // A pause of random length cannot keep step with a writer's rhythm.
        let pause = rand::random_range(0..=self.failed * PAUSE_STEP);
        tokio::time::sleep(Duration::from_millis(pause)).await;
        Ok(())
    }
}
