//! Notices where something has been mounted or unmounted, of which inotify says nothing.

use std::collections::HashSet;
use std::path::PathBuf;
use std::time::{Duration, Instant};

const TABLE: &str = "/proc/self/mountinfo";
/// Reading the table takes at most one part in so many of the time.
const SHARE_OF_TIME: u32 = 100;
const LONGEST_READ: Duration = Duration::from_millis(1);

/// The table of mounts as it was last read.
#[derive(Default)]
pub(super) struct Mounts {
    table: Vec<u8>,
    due: Option<Instant>,
}

impl Mounts {
    /// The places whose mounts have changed since the last call. A change may show a few
    /// milliseconds late.
    pub fn changes(&mut self, now: Instant) -> Vec<PathBuf> {
        if self.due.is_some_and(|due| now < due) {
            return Vec::new();
        }
        let table = std::fs::read(TABLE).unwrap_or_default();
        // The thread may have been set aside meanwhile, which must not put the next look far off.
        self.due = Some(now + now.elapsed().min(LONGEST_READ) * SHARE_OF_TIME);
        if table == self.table {
            return Vec::new();
        }
        let old = std::mem::replace(&mut self.table, table);
        changed_places(&String::from_utf8_lossy(&old), &String::from_utf8_lossy(&self.table))
    }
}

/// The fifth field of a line is the place, with spaces and backslashes in octal.
fn changed_places(old: &str, new: &str) -> Vec<PathBuf> {
    let old: HashSet<&str> = old.lines().collect();
    let new: HashSet<&str> = new.lines().collect();
    let places = old.symmetric_difference(&new).filter_map(|line| line.split(' ').nth(4));
    places.map(|place| place.replace("\\040", " ").replace("\\134", "\\").into()).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_mount_and_an_unmount_name_their_place() {
        let old = "21 1 254:0 / / rw - ext4 /dev/vda rw\n";
        let new = format!("{old}40 21 0:35 / /lake/my\\040data rw - tmpfs none rw\n");
        assert_eq!(changed_places(old, &new), [PathBuf::from("/lake/my data")]);
        assert_eq!(changed_places(&new, old), [PathBuf::from("/lake/my data")]);
        assert!(changed_places(old, old).is_empty());
    }
}
