//! What a file's name says: whether it is data at all, and in which format.

use object_store::ObjectMeta;

use super::definition::Format;

const COMPRESSED: [&str; 6] = ["gz", "gzip", "zst", "zstd", "bz2", "xz"];
/// What lies beside data, or is data still on its way.
const NOT_DATA: [&str; 26] = [
    "crc",
    "md",
    "rst",
    "html",
    "pdf",
    "png",
    "jpg",
    "xls",
    "xlsx",
    "doc",
    "docx",
    "zip",
    "tmp",
    "temp",
    "part",
    "partial",
    "inprogress",
    "_copying_",
    "crdownload",
    "bak",
    "lock",
    "md5",
    "sha256",
    "py",
    "sql",
    "ini",
];

/// Spark's rule, and the lock files and folder markers of other programs.
pub(super) fn is_hidden(name: &str) -> bool {
    name.starts_with('.')
        || (name.starts_with('_') && !name.contains('='))
        || name.starts_with("~$")
        || name.ends_with('~')
        || name.ends_with("_$folder$")
        || name == "Thumbs.db"
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Kind {
    Data(Format),
    /// Data if nothing better is there, and otherwise a note.
    Text,
    Unknown,
    NotData,
}

pub(super) fn kind_of(file: &ObjectMeta) -> Kind {
    kind_of_name(file.location.filename().unwrap_or_default())
}

fn kind_of_name(name: &str) -> Kind {
    let name = name.to_ascii_lowercase();
    let mut extensions = name.rsplit('.').take(name.matches('.').count());
    match extensions.find(|extension| !COMPRESSED.contains(extension)) {
        Some("parquet" | "parq" | "pq") => Kind::Data(Format::Parquet),
        Some("csv" | "tsv" | "tab" | "psv") => Kind::Data(Format::Csv),
        Some("json" | "jsonl" | "ndjson") => Kind::Data(Format::Json),
        _ if matches!(
            name.trim_end_matches(".txt"),
            "readme" | "license" | "licence" | "notice"
        ) =>
        {
            Kind::NotData
        }
        Some("txt" | "log") => Kind::Text,
        Some(extension) if NOT_DATA.contains(&extension) => Kind::NotData,
        _ => Kind::Unknown,
    }
}

/// Whether a name is that of a note or a marker, which a query of its folder passes over.
pub(super) fn is_beside_data(name: &str) -> bool {
    is_hidden(name) || kind_of_name(name) == Kind::NotData
}

/// The format that a file's name gives.
pub(super) fn format_of_name(name: &str) -> Option<Format> {
    if let Kind::Data(format) = kind_of_name(name) { Some(format) } else { None }
}
