//! What one version of a file shows by itself, and how much of it is read to find out.

use std::sync::Arc;

use datafusion::common::runtime::SpawnedTask;

use super::compression::may_have_more_streams;
use super::csv::CsvSample;
use super::input::{Input, TextFile};
use super::json::JsonSample;
use crate::error::{ErrorKind, Result};
use crate::source::SourceDefinition;
use crate::source::cache::{Cache, file_key};
use crate::source::definition::Format;
use crate::source::options::Options;
use crate::storage::PinnedFile;

/// A file up to this size is sampled whole, so that its types are certain.
const SMALL_FILE: u64 = 16 << 20;
const SAMPLE_OF_LARGE_FILE: u64 = 4 << 20;
pub(super) const MOST_COLUMNS: usize = 16_384;

#[derive(Debug)]
pub(super) struct Sample {
    pub text: Arc<TextFile>,
    /// Estimated, unless the whole file was sampled.
    pub rows: u64,
    pub content: Sampled,
    pub may_have_more_streams: bool,
}

#[derive(Debug)]
pub(super) enum Sampled {
    Csv(Arc<CsvSample>),
    Json(Arc<JsonSample>),
}

/// Counts the rows of a sample, and says when it is large enough.
pub(super) struct Budget {
    rows: usize,
    most_rows: usize,
    most_bytes: u64,
}

impl Budget {
    pub fn count_row(&mut self) {
        self.rows += 1;
    }

    pub fn is_spent(&self, input: &Input) -> bool {
        self.rows >= self.most_rows || input.offset() >= self.most_bytes
    }
}

#[derive(Debug)]
pub struct Samples(Cache<u128, Arc<Sample>>);

impl Samples {
    pub fn new(budget: usize) -> Self {
        Self(Cache::new(budget))
    }

    pub(super) async fn get(
        &self,
        file: &PinnedFile,
        source: &SourceDefinition,
        options: &Arc<Options>,
    ) -> Result<Arc<Sample>> {
        let rules = (&source.options, options.first_edition, &options.known_names);
        let key = file_key(file, (source.format, rules, file.is_growing));
        if let Some(sample) = self.0.get(&key) {
            return Ok(sample);
        }
        let task = SpawnedTask::spawn(take(
            file.clone(),
            source.format == Some(Format::Json),
            options.clone(),
        ));
        let sample = Arc::new(
            task.join_unwind()
                .await
                .map_err(|error| ErrorKind::Internal.error(error.to_string()))??,
        );
        let columns = match &sample.content {
            Sampled::Csv(csv) => csv.columns.len(),
            Sampled::Json(json) => json.columns.len(),
        };
        self.0.insert(key, sample.clone(), 512 + 256 * columns);
        Ok(sample)
    }
}

async fn take(file: PinnedFile, is_json: bool, options: Arc<Options>) -> Result<Sample> {
    let size = file.size;
    let text = TextFile::detect(file, &options).await?;
    let mut budget = match options.sample_size {
        Some(rows) => Budget { rows: 0, most_rows: rows.max(1), most_bytes: u64::MAX },
        None if size <= SMALL_FILE => {
            Budget { rows: 0, most_rows: usize::MAX, most_bytes: SMALL_FILE + 1 }
        }
        None => Budget { rows: 0, most_rows: usize::MAX, most_bytes: SAMPLE_OF_LARGE_FILE },
    };
    let mut input = text.open(0);
    input.read_head().await?;
    let content = match is_json {
        true => Sampled::Json(Arc::new(JsonSample::take(&mut input, &options, &mut budget).await?)),
        false => Sampled::Csv(Arc::new(CsvSample::take(&mut input, &options, &mut budget).await?)),
    };
    // Text commonly compresses to about a quarter.
    let length = if text.is_plain() { size } else { size * 4 };
    let is_whole = input.is_used_up();
    let scale =
        if is_whole { 1.0 } else { (length as f64 / input.offset().max(1) as f64).max(1.0) };
    let may_have_more_streams = may_have_more_streams(&text.file, text.compression).await?;
    let text = text.through(text.file.released());
    Ok(Sample { text, rows: (budget.rows as f64 * scale) as u64, content, may_have_more_streams })
}
