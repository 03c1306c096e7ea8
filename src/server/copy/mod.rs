//! The data of COPY FROM STDIN and COPY TO STDOUT, in PostgreSQL's text, CSV and binary formats.

mod reader;
mod records;
mod writer;

pub(crate) use reader::CopyReader;
pub(crate) use writer::CopyWriter;

use crate::session::{CopyFormat, CopyOptions};
use crate::value::Format;

const SIGNATURE: &[u8] = b"PGCOPY\n\xff\r\n\0";

/// The control characters that the text format writes as a backslash and a letter.
const ESCAPES: [(u8, u8); 6] =
    [(8, b'b'), (9, b't'), (10, b'n'), (11, b'v'), (12, b'f'), (13, b'r')];

pub fn value_format(options: &CopyOptions) -> Format {
    if options.format == CopyFormat::Binary { Format::Binary } else { Format::Text }
}
