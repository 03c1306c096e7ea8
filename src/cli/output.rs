//! Prints rows as a table, CSV or JSON, with values spelled as the server spells them.
//!
//! Rows are printed as they come, so a result of any size needs little memory. Control
//! characters are escaped in a table, and in any format on a terminal. A program gets them as they are.

use std::io::{self, IsTerminal, Write};

use datafusion::arrow::datatypes::Schema;

use super::arguments::OutputFormat;
use crate::error::Result;
use crate::server::CopyWriter;
use crate::session::{CopyFormat, CopyOptions, Rows};
use crate::value::{Column, JsonWriter, OutputSettings, escape_line, escape_lines};

/// A table's columns are as wide as this many first rows need. A longer value further down sticks
/// out.
const MEASURED_ROWS: usize = 10_000;

/// With these, EXPLAIN HYPERSPACE turns its colour on and off in the `console` display mode.
const HIGHLIGHTS: [&str; 2] = ["\x1b[42m", "\x1b[0m"];

trait Printer {
    fn row(&mut self, columns: &[Column], row: usize, out: &mut Vec<u8>);
    fn end(self, out: &mut Vec<u8>);

    /// Writes what `row` and `end` gave.
    fn flush(out: &[u8]) -> Result<()> {
        if io::stdout().is_terminal() {
            write(escape_lines(&String::from_utf8_lossy(out)).as_bytes())
        } else {
            write(out)
        }
    }
}

pub async fn print_rows(rows: Rows, format: OutputFormat, settings: &OutputSettings) -> Result<()> {
    match format {
        OutputFormat::Table => {
            let is_plan = rows.tag(0).starts_with("EXPLAIN");
            print(Table::new(rows.schema(), is_plan), rows, settings).await
        }
        OutputFormat::Json => print(Json::new(rows.schema()), rows, settings).await,
        OutputFormat::Csv => {
            let options = CopyOptions {
                format: CopyFormat::Csv,
                delimiter: b',',
                null: String::new(),
                header: true,
                quote: b'"',
                escape: b'"',
                escape_formulas: false,
                force_quote: Vec::new(),
                force_not_null: Vec::new(),
                force_null: Vec::new(),
            };
            print_copy(rows, options, settings).await
        }
    }
}

pub async fn print_copy(rows: Rows, options: CopyOptions, settings: &OutputSettings) -> Result<()> {
    let writer = CopyWriter::new(options);
    CopyWriter::flush(&writer.header(rows.schema()).unwrap_or_default())?;
    print(writer, rows, settings).await
}

async fn print<P: Printer>(
    mut printer: P,
    mut rows: Rows,
    settings: &OutputSettings,
) -> Result<()> {
    let mut out = Vec::new();
    while let Some(batch) = rows.next(usize::MAX).await? {
        let columns = Column::all(&batch, rows.schema(), settings)?;
        (0..batch.num_rows()).for_each(|row| printer.row(&columns, row, &mut out));
        P::flush(&out)?;
        out.clear();
    }
    printer.end(&mut out);
    P::flush(&out)
}

/// Writes to standard output. When its reader has gone, as `head` does, the process ends as SIGPIPE
/// would end it.
pub fn write(bytes: &[u8]) -> Result<()> {
    let mut stdout = io::stdout().lock();
    match stdout.write_all(bytes).and_then(|()| stdout.flush()) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => std::process::exit(141),
        result => Ok(result?),
    }
}

impl Printer for CopyWriter {
    fn row(&mut self, columns: &[Column], row: usize, out: &mut Vec<u8>) {
        self.write_row(columns, row, out);
    }

    fn end(self, out: &mut Vec<u8>) {
        out.extend(self.trailer().unwrap_or_default());
    }
}

/// An array of objects, one a line.
struct Json {
    writer: JsonWriter,
    has_rows: bool,
}

impl Json {
    fn new(schema: &Schema) -> Self {
        let names = schema.fields().iter().map(|field| field.name().as_str());
        Self { writer: JsonWriter::new(names), has_rows: false }
    }
}

impl Printer for Json {
    fn row(&mut self, columns: &[Column], row: usize, out: &mut Vec<u8>) {
        out.extend_from_slice(if self.has_rows { b",\n" } else { b"[" });
        self.has_rows = true;
        self.writer.write_row(columns, row, out);
    }

    fn end(self, out: &mut Vec<u8>) {
        out.extend_from_slice(if self.has_rows { b"]\n" } else { b"[]\n" });
    }
}

/// psql's aligned format.
struct Table {
    names: Vec<String>,
    widths: Vec<usize>,
    is_number: Vec<bool>,
    /// The rows that wait for the widths to be known.
    held: Vec<Vec<String>>,
    count: usize,
    /// Whether the rows are the lines of a plan, which may be highlighted.
    is_plan: bool,
}

fn width(text: &str) -> usize {
    text.lines().map(|line| line.chars().count()).max().unwrap_or(0)
}

impl Table {
    fn new(schema: &Schema, is_plan: bool) -> Self {
        let names: Vec<_> = schema.fields().iter().map(|field| escape_line(field.name())).collect();
        let widths = names.iter().map(|name| width(name)).collect();
        let is_number =
            schema.fields().iter().map(|field| field.data_type().is_numeric()).collect();
        Self { names, widths, is_number, held: Vec::new(), count: 0, is_plan }
    }

    fn escape(&self, value: &str) -> String {
        let kept = HIGHLIGHTS.iter().filter(|_| self.is_plan);
        kept.fold(escape_lines(value), |text, code| text.replace(&escape_line(code), code))
    }

    fn release(&mut self, out: &mut Vec<u8>) {
        let names = self
            .names
            .iter()
            .zip(&self.widths)
            .map(|(name, width)| pad(name, *width, (1, 2)) + " ");
        write_line(names.collect(), out);
        let rule: Vec<_> = self.widths.iter().map(|width| "-".repeat(width + 2)).collect();
        out.extend_from_slice((rule.join("+") + "\n").as_bytes());
        std::mem::take(&mut self.held).iter().for_each(|cells| self.write_cells(cells, out));
    }

    /// A value of several lines takes as many, within its column. A `+` marks each but the last.
    fn write_cells(&self, cells: &[String], out: &mut Vec<u8>) {
        let mut cells: Vec<_> = cells.iter().map(|cell| cell.split('\n').peekable()).collect();
        for _ in 0..cells.iter().map(|lines| lines.clone().count()).fold(1, usize::max) {
            let parts = cells.iter_mut().zip(&self.widths).zip(&self.is_number);
            let parts = parts.map(|((lines, width), right)| {
                let line = pad(lines.next().unwrap_or(""), *width, ((*right).into(), 1));
                line + if lines.peek().is_some() { "+" } else { " " }
            });
            write_line(parts.collect(), out);
        }
    }
}

/// `left` is the share of the padding that goes before the text, as a fraction.
fn pad(text: &str, to: usize, left: (usize, usize)) -> String {
    let spare = to.saturating_sub(width(text));
    let before = spare * left.0 / left.1;
    [&" ".repeat(before), text, &" ".repeat(spare - before)].concat()
}

fn write_line(parts: Vec<String>, out: &mut Vec<u8>) {
    out.extend_from_slice(format!(" {}", parts.join("| ")).trim_end().as_bytes());
    out.push(b'\n');
}

impl Printer for Table {
    fn row(&mut self, columns: &[Column], row: usize, out: &mut Vec<u8>) {
        let cells: Vec<_> = columns
            .iter()
            .map(|column| self.escape(&column.text(row).unwrap_or_default()))
            .collect();
        self.count += 1;
        if self.count > MEASURED_ROWS {
            return self.write_cells(&cells, out);
        }
        self.widths
            .iter_mut()
            .zip(&cells)
            .for_each(|(widest, cell)| *widest = width(cell).max(*widest));
        self.held.push(cells);
        if self.count == MEASURED_ROWS {
            self.release(out);
        }
    }

    fn flush(out: &[u8]) -> Result<()> {
        write(out)
    }

    fn end(mut self, out: &mut Vec<u8>) {
        if self.count < MEASURED_ROWS {
            self.release(out);
        }
        out.extend_from_slice(
            format!("({} row{})\n\n", self.count, if self.count == 1 { "" } else { "s" })
                .as_bytes(),
        );
    }
}
