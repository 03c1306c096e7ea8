//! Rows as CSV, for COPY TO STDOUT, COPY to a file and the command line.

use super::column::{Column, Values};

/// Writes a header and rows as lines of CSV.
#[derive(Debug, Clone)]
pub struct CsvWriter {
    pub delimiter: u8,
    /// With none, nothing is quoted, whatever it holds.
    pub quote: Option<u8>,
    /// Within quotes, this goes before a quote and before itself.
    pub escape: u8,
    /// The text of NULL. A value with the same text is quoted.
    pub null: String,
    /// Whether text that a spreadsheet would run as a formula gets an apostrophe before it.
    pub escape_formulas: bool,
    pub target: CsvTarget,
}

/// Where the CSV goes, which decides what its reader can be expected to know.
#[derive(Debug, Clone)]
pub enum CsvTarget {
    /// To a client, byte for byte as PostgreSQL sends it. `force_quote` has an entry for each
    /// column, or none.
    Client { force_quote: Vec<bool> },
    /// To a file, whose reader has to detect the types and the text of NULL. So values are spelled
    /// by [`Column::write_file_text`], and whatever could be taken for NULL or padding is quoted.
    File { decimal_comma: bool },
}

impl CsvWriter {
    pub fn write_header<'a>(&self, names: impl Iterator<Item = &'a str>, out: &mut Vec<u8>) {
        for (position, name) in names.enumerate() {
            out.extend((position > 0).then_some(self.delimiter));
            let start = out.len();
            out.extend_from_slice(name.as_bytes());
            if self.disarm(start, out) || self.needs_quotes(name.as_bytes()) {
                self.quote_from(start, out);
            }
        }
        out.push(b'\n');
    }

    pub fn write_row(&self, columns: &[Column], row: usize, out: &mut Vec<u8>) {
        let line_start = out.len();
        for (position, column) in columns.iter().enumerate() {
            if position > 0 {
                out.push(self.delimiter);
            }
            if column.is_null(row) {
                out.extend_from_slice(self.null.as_bytes());
                continue;
            }

            let start = out.len();
            let is_forced = match &self.target {
                CsvTarget::Client { force_quote } => {
                    column.write_text(row, out);
                    let looks_like_the_end = columns.len() == 1 && &out[start..] == b"\\.";
                    looks_like_the_end || force_quote.get(position) == Some(&true)
                }
                CsvTarget::File { decimal_comma } => {
                    column.write_file_text(row, out);
                    if *decimal_comma && column.is_number() {
                        let points = out[start..].iter_mut().filter(|byte| **byte == b'.');
                        points.for_each(|point| *point = b',');
                    }
                    false
                }
            };
            let is_text = matches!(column.values, Values::Text(_));
            if (is_text && self.disarm(start, out)) || is_forced || self.needs_quotes(&out[start..])
            {
                self.quote_from(start, out);
            }
        }

        // Readers drop rows of bare delimiters at the end of a file, so a row of NULLs starts with
        // `""` to show that it is meant.
        let is_bare = out.len() - line_start + 1 == columns.len();
        if let (true, CsvTarget::File { .. }, Some(quote)) = (is_bare, &self.target, self.quote) {
            out.splice(line_start..line_start, [quote, quote]);
        }
        out.push(b'\n');
    }

    /// Keeps the text in `out[start..]` from being a formula, if that is asked for. Returns whether
    /// it must be quoted: a spreadsheet that expects another delimiter may find one inside it too.
    fn disarm(&self, start: usize, out: &mut Vec<u8>) -> bool {
        if !self.escape_formulas {
            return false;
        }
        let text = &out[start..];
        let is_formula = matches!(text, [b'\t' | b'\r', ..])
            || matches!(text.trim_ascii_start(), [b'=' | b'+' | b'-' | b'@', ..]);
        let may_be_split = text.iter().any(|byte| matches!(byte, b',' | b';' | b'\t'));
        if is_formula {
            out.insert(start, b'\'');
        }
        is_formula || may_be_split
    }

    fn needs_quotes(&self, text: &[u8]) -> bool {
        let Some(quote) = self.quote else { return false };
        let could_mislead = matches!(self.target, CsvTarget::File { .. })
            && matches!(text, [] | [b' ', ..] | b"NULL" | b"null" | b"\\N");
        let is_special =
            |&byte: &u8| byte == self.delimiter || byte == quote || byte == b'\n' || byte == b'\r';
        could_mislead || text == self.null.as_bytes() || text.iter().any(is_special)
    }

    /// Puts `out[start..]` in quotes.
    fn quote_from(&self, start: usize, out: &mut Vec<u8>) {
        let Some(quote) = self.quote else { return };
        // The quoted copy is built after the text, which is then cut out.
        let end = out.len();
        out.push(quote);
        for at in start..end {
            let byte = out[at];
            if byte == quote || byte == self.escape {
                out.push(self.escape);
            }
            out.push(byte);
        }
        out.push(quote);
        out.drain(start..end);
    }
}
