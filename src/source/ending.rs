//! Whether a file ends as its format should, judged by its first and last bytes.

use bytes::Bytes;
use serde::de::IgnoredAny;

use super::definition::Format;
use super::text::is_compressed;
use crate::error::Result;
use crate::storage::PinnedFile;

/// What a Parquet file begins and ends with.
const PARQUET_MAGIC: &[u8] = b"PAR1";
/// How much is read at a time in search of a line end. Even, for UTF-16.
const SEARCH_STEP: u64 = 64 << 10;

/// How a file ends.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Ending {
    /// As it should, or in a way that says nothing of its writer.
    Whole,
    /// It begins as Parquet and does not end so.
    NoFooter,
    /// The last line has no end, and may be half of one.
    OpenLine(LineEnd),
    /// The last line has no end, and the writer was found to be done.
    Finished,
}

/// How a file's encoding spells the end of a line.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum LineEnd {
    Byte,
    Utf16Le,
    Utf16Be,
}

impl Ending {
    pub fn of([first, last]: &[Bytes; 2], size: u64, format: Format) -> Self {
        if format == Format::Parquet {
            let begins = first.starts_with(PARQUET_MAGIC) || PARQUET_MAGIC.starts_with(first);
            let ends = size > 2 * PARQUET_MAGIC.len() as u64 && last.ends_with(PARQUET_MAGIC);
            return if begins && !ends { Self::NoFooter } else { Self::Whole };
        }
        let line_end = match first[..] {
            [0xff, 0xfe, ..] => LineEnd::Utf16Le,
            [0xfe, 0xff, ..] => LineEnd::Utf16Be,
            _ if is_compressed(first) || first.contains(&0) => return Self::Whole,
            _ => LineEnd::Byte,
        };
        let line = match line_end.after_last(last) {
            Some(start) => &last[start..],
            None if last.len() as u64 == size => &last[..],
            None => return Self::OpenLine(line_end),
        };
        let is_whole = match format {
            _ if line.is_empty() => size.is_multiple_of(line_end.width()),
            Format::Json => line_end == LineEnd::Byte && ends_a_record(line),
            _ => false,
        };
        if is_whole { Self::Whole } else { Self::OpenLine(line_end) }
    }
}

/// JSON shows by itself where a record ends. The line may also close one that began above it.
fn ends_a_record(line: &[u8]) -> bool {
    let line = line.trim_ascii();
    let is_cut_short = || serde_json::from_slice::<IgnoredAny>(line).is_err_and(|e| e.is_eof());
    matches!(line.last(), Some(b'}' | b']')) && !is_cut_short()
}

impl LineEnd {
    fn width(self) -> u64 {
        if self == Self::Byte { 1 } else { 2 }
    }

    /// The offset just past the last line end in `text`.
    fn after_last(self, text: &[u8]) -> Option<usize> {
        let is_end = |unit: &[u8]| match (self, unit) {
            (Self::Byte, [byte]) | (Self::Utf16Le, [byte, 0]) | (Self::Utf16Be, [0, byte]) => {
                matches!(byte, b'\n' | b'\r')
            }
            _ => false,
        };
        let width = self.width() as usize;
        text.chunks_exact(width).rposition(is_end).map(|unit| (unit + 1) * width)
    }

    /// The length of a file's whole lines.
    pub async fn last_in(self, file: &PinnedFile) -> Result<u64> {
        let mut end = file.size - file.size % self.width();
        while end > 0 {
            let start = end.saturating_sub(SEARCH_STEP);
            if let Some(length) = self.after_last(&file.read(start..end).await?) {
                return Ok(start + length as u64);
            }
            end = start;
        }
        Ok(0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ending(bytes: &'static [u8], format: Format) -> Ending {
        Ending::of(&[bytes.into(), bytes.into()], bytes.len() as u64, format)
    }

    #[test]
    fn a_line_of_text_needs_its_end() {
        let open = Ending::OpenLine(LineEnd::Byte);
        assert_eq!(ending(b"a,b\n1,2\n", Format::Csv), Ending::Whole);
        assert_eq!(ending(b"a,b\r\n1,2\r", Format::Csv), Ending::Whole);
        assert_eq!(ending(b"a,b\n1,2", Format::Csv), open);
        assert_eq!(ending(b"\x1f\x8b\x08", Format::Csv), Ending::Whole);
        assert_eq!(ending(b"\xff\xfea\0\n\0", Format::Csv), Ending::Whole);
        assert_eq!(ending(b"\xff\xfea\0\n\0b", Format::Csv), Ending::OpenLine(LineEnd::Utf16Le));
    }

    #[test]
    fn a_json_record_shows_its_own_end() {
        let open = Ending::OpenLine(LineEnd::Byte);
        assert_eq!(ending(b"{\"a\":1}\n{\"a\":2}", Format::Json), Ending::Whole);
        assert_eq!(ending(b"[\n{\"a\":1}\n]", Format::Json), Ending::Whole);
        assert_eq!(ending(b"{\"a\":1}\n{\"a\":{\"b\":2}", Format::Json), open);
        assert_eq!(ending(b"12\n3", Format::Json), open);
    }

    #[test]
    fn only_what_begins_as_parquet_awaits_a_footer() {
        assert_eq!(ending(b"PAR1", Format::Parquet), Ending::NoFooter);
        assert_eq!(ending(b"PAR1 pages", Format::Parquet), Ending::NoFooter);
        assert_eq!(ending(b"PAR1 footer PAR1", Format::Parquet), Ending::Whole);
        assert_eq!(ending(b"a,b\n", Format::Parquet), Ending::Whole);
    }
}
