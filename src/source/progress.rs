//! Tells how much of a local file counts while another program may be writing it.
//!
//! A file that ends as its format should is read whole. One that does not is judged by what else
//! is known of it:
//!
//! | File | Is being written if | And then |
//! |---|---|---|
//! | Text whose last line has no end | It has just grown, or a program has it open for writing | That line is left out |
//! | Parquet with no footer | It changed in the last minute, or a program has it open | It is passed over |
//!
//! Either way the client is told. A file that is being rewritten in place has lost its old rows and
//! lacks its new ones, so it is first waited for.

use std::sync::Arc;
use std::time::{Duration, Instant};

use futures::{StreamExt, TryStreamExt};

use super::SourceFile;
use super::cache::{Cache, digest};
use super::definition::Format;
use super::ending::Ending;
use super::sources::CONCURRENT_FILES;
use crate::error::Result;
use crate::notice::Notice;
use crate::storage::{PinnedFile, Seal, Writers};

/// A log that has not grown for so long, and that nobody has open, is finished.
const LOG_PAUSE: Duration = Duration::from_secs(2);
/// A Parquet file that has not changed for so long, and that nobody has open, is damaged.
const PARQUET_PAUSE: Duration = Duration::from_secs(60);
/// How long a rewrite in place is waited for.
const REWRITE_TIME: Duration = Duration::from_secs(1);

/// A file of a listing, as indexes know it and as it is read.
pub(super) type Listed = (SourceFile, PinnedFile);

/// What was learned from the version of a file that was listed last.
#[derive(Clone)]
struct Seen {
    e_tag: Option<String>,
    seal: Arc<Seal>,
    ending: Ending,
    /// Whether it adds to an earlier version that ended in a whole line, or that had itself grown.
    has_grown: bool,
    /// When it was first seen to have lost what an earlier version held.
    rewritten_at: Option<Instant>,
}

/// The files to read, and what the client should know of the rest.
#[derive(Default)]
pub(super) struct Readable {
    pub files: Vec<Listed>,
    /// The Parquet files that are passed over.
    pub unfinished: Vec<Listed>,
    /// The paths of the text files whose last line is left out.
    cut: Vec<String>,
}

enum Verdict {
    Whole,
    /// So many of its bytes are whole lines.
    Cut(u64),
    Unfinished,
}

/// What was last seen of each local file.
#[derive(Debug)]
pub(super) struct Progress(Cache<u128, Seen>);

impl Progress {
    pub fn new(budget: usize) -> Self {
        Self(Cache::new(budget))
    }

    /// Seals the files and cuts them to what counts. Empty ones hold no rows in any format.
    pub async fn readable(&self, files: Vec<Listed>, format: Format) -> Result<Readable> {
        let writers = Writers::default();
        let writers = &writers;
        let judge = |(identity, mut file): Listed| async move {
            let verdict = self.judge(&identity, &mut file, format, writers).await?;
            Result::<_>::Ok((identity, file, verdict))
        };
        let mut judged = futures::stream::iter(files).map(judge).buffered(CONCURRENT_FILES);
        let mut readable = Readable::default();
        while let Some((mut identity, mut file, verdict)) = judged.try_next().await? {
            // The size is part of a file's identity, so no index serves it when it is cut elsewhere.
            if let Verdict::Cut(length) = verdict {
                identity.size = length;
                file.size = length;
                readable.cut.push(identity.path.clone());
            }
            match verdict {
                _ if file.size == 0 => {}
                Verdict::Unfinished => readable.unfinished.push((identity, file)),
                _ => readable.files.push((identity, file)),
            }
        }
        Ok(readable)
    }

    async fn judge(
        &self,
        identity: &SourceFile,
        file: &mut PinnedFile,
        format: Format,
        writers: &Writers,
    ) -> Result<Verdict> {
        // An object in a bucket appears whole.
        if file.location.local_path().is_none() {
            return Ok(Verdict::Whole);
        }
        let key = digest((file.location.path(), format));
        let age = age(identity);
        let seen = match self.0.get(&key) {
            Some(seen) if seen.e_tag == file.e_tag => seen,
            earlier => self.look(key, file, format, earlier).await?,
        };
        file.seal = Some(seen.seal.clone());
        file.is_growing = seen.has_grown && age < LOG_PAUSE;

        // A writer that has closed the file since it was listed has changed it, so that comes second.
        let pinned = &*file;
        let has_writer =
            || async move { writers.include(&pinned.location).await || !pinned.is_untouched() };
        let is_rewritten =
            age < LOG_PAUSE && seen.rewritten_at.is_some_and(|at| at.elapsed() < REWRITE_TIME);
        if is_rewritten && (file.size == 0 || format == Format::Parquet || has_writer().await) {
            return Err(file.changed());
        }

        match seen.ending {
            _ if file.size == 0 => Ok(Verdict::Whole),
            Ending::Whole | Ending::Finished => Ok(Verdict::Whole),
            Ending::NoFooter if age < PARQUET_PAUSE || has_writer().await => {
                Ok(Verdict::Unfinished)
            }
            Ending::NoFooter => Ok(Verdict::Whole),
            Ending::OpenLine(line_end) => {
                if !file.is_growing && !has_writer().await && pinned.stays_untouched().await {
                    self.remember(key, Seen { ending: Ending::Finished, has_grown: false, ..seen });
                    return Ok(Verdict::Whole);
                }
                file.is_growing = true;
                line_end.last_in(file).await.map(Verdict::Cut)
            }
        }
    }

    /// Seals a version that is new to us, and compares it with the `earlier` one.
    async fn look(
        &self,
        key: u128,
        file: &PinnedFile,
        format: Format,
        earlier: Option<Seen>,
    ) -> Result<Seen> {
        let is_text = format != Format::Parquet;
        let (seal, ends) = file.take_seal(is_text).await?;
        let ending = Ending::of(&ends, file.size, format);
        let is_as_listed = file.is_untouched();
        let mut seen =
            Seen { e_tag: file.e_tag.clone(), seal, ending, has_grown: false, rewritten_at: None };

        let mut continues = false;
        match earlier {
            None => {}
            Some(earlier) if is_text && file.continues(earlier.seal.clone()).await => {
                continues = true;
                let is_longer = file.size > earlier.seal.length() && earlier.seal.length() > 0;
                seen.has_grown =
                    earlier.has_grown || (is_longer && earlier.ending != Ending::Finished);
                seen.rewritten_at = earlier.rewritten_at;
            }
            Some(earlier) if is_text => {
                seen.rewritten_at = seen.seal.has_inode_of(&earlier.seal).then(Instant::now);
            }
            Some(_) if ending == Ending::Whole => {}
            Some(earlier) if earlier.ending == Ending::Whole => {
                seen.rewritten_at = Some(Instant::now());
            }
            Some(earlier) => seen.rewritten_at = earlier.rewritten_at,
        }
        self.remember(key, seen.clone());

        // The hashes are of the listed bytes only if the change since was an append. For a file
        // that was never seen before, the next attempt can tell.
        if is_text && !is_as_listed && !continues {
            return Err(file.changed());
        }
        Ok(seen)
    }

    fn remember(&self, key: u128, seen: Seen) {
        let weight = 192 + seen.seal.weight();
        self.0.insert(key, seen, weight);
    }
}

impl Readable {
    pub fn notices(&self) -> Vec<Notice> {
        let unfinished: Vec<_> =
            self.unfinished.iter().map(|(file, _)| file.path.clone()).collect();
        let passed_over = naming(&unfinished).map(|files| {
            Notice::Warning(format!("passed over {files}: still being written, with no footer yet"))
        });
        let cut = naming(&self.cut).map(|files| {
            Notice::Info(format!("left out the last line of {files}: still being written"))
        });
        passed_over.into_iter().chain(cut).collect()
    }
}

fn naming(paths: &[String]) -> Option<String> {
    match paths {
        [] => None,
        [path] => Some(format!("file \"{path}\"")),
        [path, others @ ..] => Some(format!("file \"{path}\" and {} more", others.len())),
    }
}

/// How far a file's modification time is from now. Another machine's clock may be ahead.
fn age(file: &SourceFile) -> Duration {
    let now = chrono::Utc::now().timestamp_nanos_opt().unwrap_or(0);
    Duration::from_nanos(now.abs_diff(file.modified))
}
