//! Formats that are neither read nor written, known by their bytes or their extensions, so that a
//! refusal can name them and say what to do.

use super::file_names::extension_of;
use crate::error::{Error, ErrorKind, Result};
use crate::storage::PinnedFile;

/// How much of a file's start tells its format.
const HEAD: usize = 1024;

/// One such format.
#[derive(Debug, PartialEq)]
pub(super) struct Foreign {
    /// As in "the file is ...".
    pub what: &'static str,
    pub advice: &'static str,
    /// With spaces between them.
    extensions: &'static str,
    /// Bytes that its files have, each with its offset.
    signatures: &'static [(usize, &'static [u8])],
}

const CONVERT: &str = "Convert it to Parquet, CSV or JSON.";
const UNPACK: &str = "Unpack it. Files that are compressed with gzip, zstd, bzip2 or xz are read.";
const EXPORT: &str = "Export its tables as Parquet or CSV.";
const SAVE: &str = "Save each sheet as CSV.";
const ZIP: &[u8] = b"PK\x03\x04";

const fn format(
    what: &'static str,
    advice: &'static str,
    extensions: &'static str,
    signatures: &'static [(usize, &'static [u8])],
) -> Foreign {
    Foreign { what, advice, extensions, signatures }
}

/// Of those with one signature, the first is what a file is taken for unless its name says otherwise.
#[rustfmt::skip]
static FORMATS: [Foreign; 21] = [
    format("a zip archive", UNPACK, "zip", &[(0, ZIP), (0, b"PK\x05\x06")]),
    format("an Excel workbook", SAVE, "xlsx xlsm xlsb xls", &[(0, ZIP), (0, b"\xd0\xcf\x11\xe0")]),
    format("a spreadsheet", SAVE, "ods numbers", &[(0, ZIP)]),
    format("a document", CONVERT, "pdf doc docx odt pptx rtf", &[(0, ZIP), (0, b"%PDF-1"), (0, b"%PDF-2")]),
    format("an Arrow (Feather) file", CONVERT, "arrow arrows feather ipc",
        &[(0, b"ARROW1"), (0, b"FEA1"), (0, b"\xff\xff\xff\xff")]),
    format("an ORC file", CONVERT, "orc", &[(0, b"ORC")]),
    format("an Avro file", CONVERT, "avro", &[(0, b"Obj\x01")]),
    format("a SQLite database", EXPORT, "sqlite sqlite3 db", &[(0, b"SQLite format 3")]),
    format("a DuckDB database", EXPORT, "duckdb", &[(8, b"DUCK")]),
    format("an Access or dBase database", EXPORT, "mdb accdb dbf", &[]),
    format("an HDF5 or NetCDF file", CONVERT, "h5 hdf5 nc", &[(0, b"\x89HDF")]),
    format("a NumPy or pickle file", CONVERT, "npy npz pkl pickle", &[(0, b"\x93NUMPY")]),
    format("a file of R, SAS, SPSS or Stata", CONVERT, "rds rdata sas7bdat sav dta", &[]),
    format("a tar archive", UNPACK, "tar tgz", &[(257, b"ustar")]),
    format("a 7z archive", UNPACK, "7z", &[(0, b"7z\xbc\xaf")]),
    format("a RAR archive", UNPACK, "rar", &[(0, b"Rar!\x1a")]),
    format("compressed with LZ4", UNPACK, "lz4", &[(0, b"\x04\x22\x4d\x18")]),
    format("compressed with Brotli", UNPACK, "br", &[]),
    format("an XML file", CONVERT, "xml", &[]),
    format("an HTML page", CONVERT, "html htm", &[]),
    format("a YAML file", CONVERT, "yaml yml", &[]),
];

impl Foreign {
    /// The format that a file's name promises.
    pub fn of_name(name: &str) -> Option<&'static Self> {
        Self::of_extension(&extension_of(name)?)
    }

    fn of_extension(extension: &str) -> Option<&'static Self> {
        FORMATS.iter().find(|format| format.extensions.split(' ').any(|own| own == extension))
    }

    /// The binary format of a file that starts with `head`. A header such as `ORCID,name` starts
    /// as one does, so the file must also have bytes that no text has, or that format's name.
    pub fn of_bytes(head: &[u8], name: &str) -> Option<&'static Self> {
        let head = &head[..head.len().min(HEAD)];
        let is_signed = |format: &&Self| {
            let mut signatures = format.signatures.iter();
            signatures.any(|(at, bytes)| head.get(*at..).is_some_and(|own| own.starts_with(bytes)))
        };
        let is_binary = head.iter().any(|byte| *byte < b'\t');
        let is_workbook = head.starts_with(ZIP)
            && [&b"[Content_Types].xml"[..], b"xl/work", b"docProps/"]
                .iter()
                .any(|part| memchr::memmem::find(head, part).is_some());
        Self::of_name(name)
            .filter(is_signed)
            .or_else(|| Self::of_extension("xlsx").filter(|_| is_workbook))
            .or_else(|| FORMATS.iter().find(is_signed).filter(|_| is_binary))
    }

    /// The format of a text that is markup, which would otherwise be taken for CSV.
    pub fn of_text(text: &[u8]) -> Option<&'static Self> {
        let start = text.trim_ascii_start().to_ascii_lowercase();
        let openings = [("<?xml", "xml"), ("<!doctype html", "html"), ("<html", "html")];
        let (_, extension) = openings.iter().find(|(own, _)| start.starts_with(own.as_bytes()))?;
        Self::of_extension(extension)
    }

    pub fn refusal(&self, file: &impl std::fmt::Display) -> Error {
        ErrorKind::FeatureNotSupported
            .error(format!("file \"{file}\" is not Parquet, CSV or JSON: it is {}", self.what))
            .with_hint(self.advice)
    }
}

/// Refuses a file whose bytes show it to be of a foreign format.
pub(super) async fn check_file(file: &PinnedFile) -> Result<()> {
    let head = file.read(0..file.size.min(HEAD as u64)).await?;
    match Foreign::of_bytes(&head, file.location.path().filename().unwrap_or_default()) {
        Some(format) => Err(format.refusal(&file.location)),
        None => Ok(()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_that_starts_like_a_signature_is_text() {
        let what = |head: &[u8], name| Foreign::of_bytes(head, name).map(|format| format.what);
        assert_eq!(what(b"ORCID,name\n1,ann\n", "a.csv"), None);
        assert_eq!(what(b"ORC\n\x06\x08\x01", "a.csv"), Some("an ORC file"));
        assert_eq!(what(b"PK\x03\x04\x14\0", "a"), Some("a zip archive"));
        assert_eq!(what(b"PK\x03\x04\x14\0", "A.XLSX"), Some("an Excel workbook"));
    }
}
