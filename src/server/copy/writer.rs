//! Writes rows as COPY data, byte for byte as PostgreSQL does.

use datafusion::arrow::datatypes::Schema;

use super::{ESCAPES, SIGNATURE};
use crate::session::{CopyFormat, CopyOptions};
use crate::value::{Column, CsvTarget, CsvWriter, Format};

/// Writes the header, the rows and the trailer of one COPY TO STDOUT.
pub struct CopyWriter {
    has_header: bool,
    encoding: Encoding,
}

/// A format, with what it needs to write a row.
enum Encoding {
    Text {
        delimiter: u8,
        null: String,
    },
    Csv(CsvWriter),
    /// The preamble waits here, since clients expect it in one message with the first row.
    Binary {
        preamble: Vec<u8>,
    },
}

impl CopyWriter {
    pub fn new(options: CopyOptions) -> Self {
        let CopyOptions { delimiter, null, quote, escape, escape_formulas, force_quote, .. } =
            options;
        let encoding = match options.format {
            CopyFormat::Text => Encoding::Text { delimiter, null },
            CopyFormat::Csv => {
                let target = CsvTarget::Client { force_quote };
                Encoding::Csv(CsvWriter {
                    delimiter,
                    quote: Some(quote),
                    escape,
                    null,
                    escape_formulas,
                    target,
                })
            }
            // After the signature come the flags and the length of an extension, both zero.
            CopyFormat::Binary => Encoding::Binary { preamble: [SIGNATURE, &[0; 8]].concat() },
        };
        Self { has_header: options.header, encoding }
    }

    /// The line of column names, if the options ask for one.
    pub fn header(&self, schema: &Schema) -> Option<Vec<u8>> {
        if !self.has_header {
            return None;
        }
        let names = schema.fields().iter().map(|field| field.name().as_str());
        let mut out = Vec::new();
        match &self.encoding {
            Encoding::Text { delimiter, .. } => {
                for (position, name) in names.enumerate() {
                    out.extend((position > 0).then_some(*delimiter));
                    let start = out.len();
                    out.extend_from_slice(name.as_bytes());
                    escape_from(start, *delimiter, &mut out);
                }
                out.push(b'\n');
            }
            Encoding::Csv(writer) => writer.write_header(names, &mut out),
            Encoding::Binary { .. } => return None,
        }
        Some(out)
    }

    pub fn write_row(&mut self, columns: &[Column], row: usize, out: &mut Vec<u8>) {
        match &mut self.encoding {
            Encoding::Text { delimiter, null } => {
                for (position, column) in columns.iter().enumerate() {
                    if position > 0 {
                        out.push(*delimiter);
                    }
                    if column.is_null(row) {
                        out.extend_from_slice(null.as_bytes());
                    } else {
                        let start = out.len();
                        column.write_text(row, out);
                        escape_from(start, *delimiter, out);
                    }
                }
                out.push(b'\n');
            }
            Encoding::Csv(writer) => writer.write_row(columns, row, out),
            Encoding::Binary { preamble } => {
                out.append(preamble);
                Column::write_row(columns, row, &[Format::Binary], out);
            }
        }
    }

    /// Binary data ends with a row of -1 columns.
    pub fn trailer(self) -> Option<Vec<u8>> {
        let Encoding::Binary { preamble } = self.encoding else { return None };
        Some([preamble, (-1_i16).to_be_bytes().to_vec()].concat())
    }
}

/// Adds the text format's backslashes to `out[start..]`.
fn escape_from(start: usize, delimiter: u8, out: &mut Vec<u8>) {
    let is_special = |byte: u8| byte == delimiter || matches!(byte, b'\\' | 8..=13);
    if !out[start..].iter().any(|&byte| is_special(byte)) {
        return;
    }

    // The escaped copy is built after the text, which is then cut out.
    let end = out.len();
    for at in start..end {
        let byte = out[at];
        if is_special(byte) {
            let letter = ESCAPES.iter().find(|(control, _)| *control == byte);
            out.extend([b'\\', letter.map_or(byte, |(_, letter)| *letter)]);
        } else {
            out.push(byte);
        }
    }
    out.drain(start..end);
}
