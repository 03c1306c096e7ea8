//! What a file's name says: whether it is data at all, and in which format.

use object_store::ObjectMeta;

use super::definition::Format;
use super::foreign::Foreign;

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

/// More of the same, which the first release read as rows: copies, settings, code and pictures.
const DROPPINGS: &str = "backup bk bkp cfg conf copy desktop dll download exe gif ico ipynb jpeg \
    js lnk new old orig prev properties ps r rej rmd save schema sh sha sig svg swo swp toml url \
    webloc webp";
/// The names of such files that have no extension.
const NOTES: &str = "authors changelog changes checksums contributing copying dockerfile makefile \
    manifest md5sums notes sha256sums todo version";
/// What desktops and file servers keep for themselves.
const SYSTEM_NAMES: [&str; 8] = [
    "Thumbs.db",
    "ehthumbs.db",
    "Icon\r",
    "$RECYCLE.BIN",
    "System Volume Information",
    "@eaDir",
    "#recycle",
    "lost+found",
];

/// Spark's rule, and the lock files and folder markers of other programs.
pub(super) fn is_hidden(name: &str) -> bool {
    name.starts_with('.')
        || (name.starts_with('_') && !name.contains('='))
        || name.starts_with("~$")
        || name.ends_with('~')
        || name.ends_with("_$folder$")
        || SYSTEM_NAMES.contains(&name)
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Kind {
    Data(Format),
    /// Data if nothing better is there, and otherwise a note.
    Text,
    /// Named as the parts of a table are, whatever their format: `000000_0`, `log.csv.1`, `a.dat`.
    Part,
    /// Data only if no other file is named as data, or if its bytes show it to be Parquet.
    Stray,
    NotData,
}

/// With `is_first_edition`, any name that is not known is a part.
pub(super) fn kind_of(file: &ObjectMeta, is_first_edition: bool) -> Kind {
    let name = file.location.filename().unwrap_or_default();
    match kind_of_name(name) {
        Kind::Part if !is_first_edition => kind_of_odd_name(&name.to_ascii_lowercase()),
        kind => kind,
    }
}

/// Whether a name is that of an alternate data stream of Windows, which a copy has made a file.
pub(super) fn is_stream(name: &str) -> bool {
    let name = name.to_ascii_lowercase();
    ["zone.identifier", ":$data", "dropbox.attrs"].iter().any(|stream| name.ends_with(stream))
}

/// A name's last extension that is not that of a compression, in lower case.
pub(super) fn extension_of(name: &str) -> Option<String> {
    let extensions = name.rsplit('.').take(name.matches('.').count());
    extensions.map(str::to_ascii_lowercase).find(|own| !COMPRESSED.contains(&own.as_str()))
}

/// The kind of a name in lower case that has none of the usual extensions.
fn kind_of_odd_name(name: &str) -> Kind {
    let is_in = |words: &str, word: &str| words.split(' ').any(|own| own == word);
    let has_digit = |text: &str| text.contains(|c: char| c.is_ascii_digit());
    let Some(extension) = extension_of(name) else {
        return match has_digit(name) {
            _ if is_in(NOTES, name) => Kind::NotData,
            true => Kind::Part,
            false => Kind::Stray,
        };
    };
    // Copies are numbered and dated, as in `a.csv.bak2` and `a.csv.old-2024`.
    let word = extension.trim_end_matches(|c: char| !c.is_ascii_alphabetic());
    let is_dropping = is_in(DROPPINGS, word) || NOT_DATA.contains(&word) || is_stream(name);
    match Foreign::of_name(name) {
        _ if is_dropping => Kind::NotData,
        // Hadoop's writers end a name with the codec that they used inside the file.
        _ if is_in("dat data out snappy lz4 deflate", &extension) => Kind::Part,
        Some(_) => Kind::NotData,
        None if has_digit(&extension) => Kind::Part,
        None => Kind::Stray,
    }
}

fn kind_of_name(name: &str) -> Kind {
    let name = name.to_ascii_lowercase();
    match extension_of(&name).as_deref() {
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
        _ => Kind::Part,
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
