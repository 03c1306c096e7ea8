//! One version of an index, as its log stores it. `docs/storage.md` describes the format.

use std::io::Cursor;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use chrono::{DateTime, Utc};
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::ipc::MetadataVersion;
use datafusion::arrow::ipc::reader::StreamReader;
use datafusion::arrow::ipc::writer::{IpcWriteOptions, StreamWriter};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::Definition;
use crate::error::{ErrorKind, Result};
use crate::source::{SourceDefinition, SourceFile};
use crate::storage::{FORMAT_VERSION, Tip, Unreadable};

/// All that is stored of an index that is gone.
pub const GONE: &[u8] = br#"{"state":"GONE"}"#;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "UPPERCASE")]
pub enum State {
    Active,
    Deleted,
    /// Vacuumed away, after which the log holds nothing else.
    Gone,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Entry {
    /// Unique to one version. The log gives it.
    #[serde(skip)]
    pub commit_id: String,
    /// Unique to one CREATE, so that a new index is not taken for an old one of the same name.
    pub index_id: String,
    pub state: State,
    pub definition: Definition,
    pub source: SourceDefinition,
    /// The folder that holds the source's files.
    pub root: String,
    /// The source columns that the index was made from, in the order in which `row_schema` starts with
    /// them.
    pub columns: Vec<SourceColumn>,
    /// No rows, with the schema of a [`BoundDefinition`](super::BoundDefinition).
    #[serde(rename = "shape")]
    pub row_schema: Packed,
    /// Positions in `row_schema`.
    pub key_columns: Vec<usize>,
    /// The source files whose rows are alive. Rows with any other file id are dead.
    pub files: Vec<IndexedFile>,
    pub next_file_id: u32,
    pub runs: Vec<Run>,
    /// The changes that REFRESH QUICK saw.
    pub recorded: Recorded,
    pub created_at: DateTime<Utc>,
    pub refreshed_at: DateTime<Utc>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct SourceColumn {
    pub name: String,
    /// How the source was read to get its values.
    pub reading: String,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct IndexedFile {
    pub id: u32,
    pub file: SourceFile,
    pub checksum: String,
    pub rows: u64,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Recorded {
    pub appended: Vec<SourceFile>,
    pub deleted: Vec<u32>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Run {
    pub buckets: Vec<Bucket>,
    /// Two rows for each bucket: its lowest and its highest key.
    pub bounds: Packed,
    /// Every file id that may occur in its rows.
    pub file_ids: Vec<u32>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Bucket {
    /// The file's name in the index's data folder.
    pub file: String,
    pub rows: u64,
    pub size: u64,
    /// Where the pages end and the footer begins.
    pub footer_start: u64,
    pub footer_crc: u32,
    pub column_bytes: Vec<u64>,
    /// About how many distinct values the first key has, the first two together, and so on.
    pub distinct: Vec<u64>,
}

impl Entry {
    /// Reads a version of the index in `folder`, or `None` if there is no such index.
    pub fn decode(folder: &str, tip: &Tip) -> Result<Option<Self>> {
        #[derive(Deserialize)]
        struct Brief {
            state: State,
        }
        let is_gone = || tip.decode().is_ok_and(|brief: Brief| brief.state == State::Gone);
        match tip.decode::<Self>() {
            Ok(entry) if entry.state == State::Gone => Ok(None),
            Ok(entry) => Ok(Some(Self { commit_id: tip.commit_id.clone(), ..entry })),
            Err(_) if tip.number == 0 || is_gone() => Ok(None),
            Err(Unreadable::Damaged { number, cause }) => Err(ErrorKind::IndexCorrupted
                .error(format!("log entry {number} of index \"{folder}\" is damaged: {cause}"))
                .with_hint("CREATE INDEX under the same name replaces it.")),
            Err(Unreadable::Newer { format_version, .. }) => Err(ErrorKind::FeatureNotSupported
                .error(format!(
                    "index \"{folder}\" has the newer format version {format_version}, and this \
                     release reads up to version {FORMAT_VERSION}"
                ))
                .with_hint("Upgrade hyperspace to use or change this index.")),
        }
    }

    pub fn encode(&self) -> Result<Vec<u8>> {
        serde_json::to_vec(self).map_err(|error| ErrorKind::Internal.error(error.to_string()))
    }

    pub fn buckets(&self) -> impl Iterator<Item = &Bucket> {
        self.runs.iter().flat_map(|run| &run.buckets)
    }

    pub fn size_bytes(&self) -> u64 {
        self.buckets().map(|bucket| bucket.size).sum()
    }

    /// The source rows that the index stands for.
    pub fn live_rows(&self) -> u64 {
        self.files.iter().map(|file| file.rows).sum()
    }
}

/// Typed values inside JSON, as an Arrow IPC stream in Base64.
#[derive(Debug, Clone)]
pub struct Packed(pub RecordBatch);

impl Packed {
    pub fn to_bytes(batch: &RecordBatch) -> Result<Vec<u8>> {
        let options = IpcWriteOptions::try_new(16, false, MetadataVersion::V5)?;
        let bytes = Vec::with_capacity(1024);
        let mut writer = StreamWriter::try_new_with_options(bytes, batch.schema_ref(), options)?;
        writer.write(batch)?;
        Ok(writer.into_inner()?)
    }

    pub fn from_bytes(bytes: &[u8]) -> Result<RecordBatch> {
        let batch = StreamReader::try_new(Cursor::new(bytes), None)?.next().transpose()?;
        batch.ok_or_else(|| ErrorKind::IndexCorrupted.error("stored values are cut short"))
    }
}

impl Serialize for Packed {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(
            &STANDARD.encode(Self::to_bytes(&self.0).map_err(serde::ser::Error::custom)?),
        )
    }
}

impl<'de> Deserialize<'de> for Packed {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let bytes = STANDARD
            .decode(String::deserialize(deserializer)?)
            .map_err(serde::de::Error::custom)?;
        Self::from_bytes(&bytes).map(Self).map_err(serde::de::Error::custom)
    }
}
