//! Writes rows as COPY data, byte for byte as PostgreSQL does.

use datafusion::arrow::datatypes::Schema;

use super::{ESCAPES, SIGNATURE};
use crate::session::{CopyFormat, CopyOptions};
use crate::value::{Column, Format};

pub struct CopyWriter {
    options: CopyOptions,
    /// The start of binary data, until it is written. Clients expect it in one message with the
    /// first row.
    preamble: Vec<u8>,
    scratch: Vec<u8>,
}

impl CopyWriter {
    pub fn new(options: CopyOptions) -> Self {
        Self { options, preamble: [SIGNATURE, &[0; 8]].concat(), scratch: Vec::new() }
    }

    /// The line of column names, if the options ask for one.
    pub fn header(&mut self, schema: &Schema) -> Option<Vec<u8>> {
        if !self.options.header || self.options.format == CopyFormat::Binary {
            return None;
        }
        let mut out = Vec::new();
        for (position, field) in schema.fields().iter().enumerate() {
            out.extend((position > 0).then_some(self.options.delimiter));
            let start = out.len();
            out.extend_from_slice(field.name().as_bytes());
            self.protect(&mut out, start, false);
        }
        out.push(b'\n');
        Some(out)
    }

    pub fn write_row(&mut self, columns: &[Column], row: usize, out: &mut Vec<u8>) {
        if self.options.format == CopyFormat::Binary {
            out.append(&mut self.preamble);
            return Column::write_row(columns, row, &[Format::Binary], out);
        }
        for (position, column) in columns.iter().enumerate() {
            if position > 0 {
                out.push(self.options.delimiter);
            }
            if column.is_null(row) {
                out.extend_from_slice(self.options.null.as_bytes());
                continue;
            }
            let start = out.len();
            column.write_text(row, out);
            let looks_like_the_end = columns.len() == 1 && &out[start..] == b"\\.";
            self.protect(
                out,
                start,
                looks_like_the_end || self.options.force_quote.get(position) == Some(&true),
            );
        }
        out.push(b'\n');
    }

    pub fn trailer(self) -> Option<Vec<u8>> {
        (self.options.format == CopyFormat::Binary)
            .then(|| [self.preamble, vec![0xff, 0xff]].concat())
    }

    /// Escapes or quotes the value at the end of `out`, if it needs that.
    fn protect(&mut self, out: &mut Vec<u8>, start: usize, force_quote: bool) {
        let CopyOptions { delimiter, quote, escape, .. } = self.options;
        let (is_csv, value) = (self.options.format == CopyFormat::Csv, &out[start..]);
        let needs_it = if is_csv {
            let is_special =
                |&byte: &u8| byte == delimiter || byte == quote || byte == b'\n' || byte == b'\r';
            force_quote || value == self.options.null.as_bytes() || value.iter().any(is_special)
        } else {
            value.iter().any(|&byte| byte == delimiter || matches!(byte, b'\\' | 8..=13))
        };
        if !needs_it {
            return;
        }
        self.scratch.extend(out.drain(start..));
        out.extend(is_csv.then_some(quote));
        for byte in self.scratch.drain(..) {
            match ESCAPES.iter().find(|(control, _)| !is_csv && *control == byte) {
                Some((_, letter)) => out.extend([b'\\', *letter]),
                None if is_csv && (byte == quote || byte == escape) => out.extend([escape, byte]),
                None if !is_csv && (byte == delimiter || byte == b'\\') => {
                    out.extend([b'\\', byte])
                }
                None => out.push(byte),
            }
        }
        out.extend(is_csv.then_some(quote));
    }
}
