//! What a CSV file shows by itself: its dialect, its header and the evidence of each column.

use std::collections::BTreeMap;

use encoding_rs::WINDOWS_1252;

use super::cells::Splitter;
use super::dialect::{Dialect, ROWS_TRIED, Row};
use super::header::{self, Header, Start};
use super::load;
use crate::error::{ErrorKind, Result};
use crate::source::options::Options;
use crate::source::text::evidence::Evidence;
use crate::source::text::input::{Fault, Input, guessed};
use crate::source::text::rules::{Notation, Rules};
use crate::source::text::sample::{Budget, MOST_COLUMNS};
use crate::source::types;

#[derive(Debug)]
pub struct CsvSample {
    pub(super) dialect: Dialect,
    pub(super) header: Header,
    /// The number of lines above the table, and the offsets of the table and of its first row of
    /// data.
    pub(super) skipped: usize,
    pub(super) table_start: u64,
    pub(super) data_start: u64,
    pub(in crate::source::text) columns: Vec<(String, Evidence)>,
    pub(super) has_row_names: bool,
    /// The file began as ASCII, and later rows of the sample were not UTF-8.
    pub(super) has_legacy_rows: bool,
    /// Whether a cell may hold an escape character as text. The first release dropped those.
    pub(super) may_keep_escapes: bool,
    /// What was skipped or guessed.
    pub(super) remarks: Vec<String>,
    /// For offsets at which a reader has started, the first row at or after them.
    pub(super) row_starts: tokio::sync::Mutex<BTreeMap<u64, u64>>,
}

impl CsvSample {
    pub(in crate::source::text) async fn take(
        input: &mut Input,
        options: &Options,
        budget: &mut Budget,
    ) -> Result<Self> {
        let rules = Rules::new(options);
        let mut skipped = 0;
        let mut lines = Splitter::new(Dialect::LINES);
        while skipped < options.skip.unwrap_or(0)
            && let Some(length) = lines.next(input, false).await?
        {
            input.advance(length);
            skipped += 1;
        }
        // The dialect is judged on whole lines, so there must be some, however long they are.
        while memchr::memchr2_iter(b'\n', b'\r', input.window()).nth(8).is_none()
            && input.window().len() <= options.row_limit
            && input.fill().await?
        {}
        let (dialect, mark) = Dialect::detect(input.window(), options);
        input.advance(mark);
        let mut splitter = Splitter::new(dialect);
        skipped += usize::from(mark > 0);
        let mut has_rows = false;
        while !has_rows && let Some(length) = splitter.next(input, options.ignore_errors).await? {
            // To COPY, a row of NULLs is a row.
            let is_loaded =
                options.load.as_ref().is_some_and(|it| splitter.len() == it.columns.len());
            has_rows = is_loaded
                || (0..splitter.len())
                    .any(|at| !splitter.cell(input.window(), at).0.trim_ascii().is_empty());
            if !has_rows {
                input.advance(length);
                skipped += 1;
            }
        }

        let rows = dialect.rows(input.window(), ROWS_TRIED);
        let start = match &options.load {
            Some(load) => load::find_start(&rows, load, options, &rules),
            None => header::find(&rows, dialect.delimiter, options, &rules),
        };
        let mut header = start.map_or(Header::Absent, |start| start.header);
        let mut table_start = input.offset();
        let mut names = Vec::new();
        let mut remarks = Vec::new();
        if let Some(start) = start {
            let first = &rows[start.row];
            table_start += first.start as u64;
            skipped += start.row;
            input.advance(if header == Header::Absent { first.start } else { first.end });
            names = column_names(&rows, start, options);

            if rows[..start.row].iter().any(|row| row.filled() > 0) {
                let lines = if skipped == 1 { "line" } else { "lines" };
                let below = if header == Header::Absent { "table" } else { "header" };
                remarks
                    .push(format!("skipped {skipped} {lines} above the {below} (see option skip)"));
            }
            remarks.extend(start.remark.map(str::to_owned));
        }
        if options.null_padding {
            names.resize(
                rows.iter().map(|row| row.cells.len()).fold(names.len(), usize::max),
                String::new(),
            );
        }
        if names.len() > MOST_COLUMNS {
            let fault = Fault::new(
                ErrorKind::ProgramLimitExceeded,
                format!("a table has at most {MOST_COLUMNS} columns"),
            );
            return Err(input.text.report(table_start, fault).await);
        }
        let data_start = input.offset();
        let mut evidence = vec![Evidence::new(Notation::given(options)); names.len()];
        let is_utf8 = observe(input, &mut splitter, &mut evidence, options, budget).await?;
        let has_legacy_rows = input.text.maybe_legacy && !is_utf8;
        if has_legacy_rows {
            remarks.push(guessed(WINDOWS_1252));
        }
        let may_keep_escapes =
            splitter.met_lone_escape || (dialect.escape.is_some() && !input.is_used_up());

        // Spreadsheets save empty columns to the right of a table.
        let is_unused = |evidence: &Evidence| evidence.data_type(Notation::default()).is_null();
        while header != Header::Absent
            && names.len() > options.load.as_ref().map_or(1, |load| load.columns.len())
            && names.last().is_some_and(String::is_empty)
            && evidence.pop_if(|last| is_unused(last)).is_some()
        {
            names.pop();
        }
        if names.is_empty() {
            header = Header::Certain;
        }
        let columns = types::unique_names(names.iter().map(String::as_str))
            .into_iter()
            .zip(evidence)
            .collect();
        Ok(Self {
            dialect,
            header,
            skipped,
            table_start,
            data_start,
            columns,
            has_row_names: start.is_some_and(|start| start.has_row_names),
            has_legacy_rows,
            may_keep_escapes,
            remarks,
            row_starts: Default::default(),
        })
    }
}

/// A name for each column, which is empty where the file gives none.
fn column_names(rows: &[Row], start: Start, options: &Options) -> Vec<String> {
    let first = &rows[start.row];
    if start.header == Header::Absent {
        return vec![String::new(); first.cells.len()];
    }
    let row_names = start.has_row_names.then(String::new);
    let mut names: Vec<_> =
        row_names.into_iter().chain(first.cells.iter().map(|cell| header_name(cell))).collect();

    // COPY passes over its header, however few cells that has.
    if let (Some(load), Some(next)) = (&options.load, rows.get(start.row + 1)) {
        names.resize(next.cells.len().min(load.columns.len()).max(names.len()), String::new());
    }
    names
}

fn header_name(cell: &[u8]) -> String {
    let name = std::str::from_utf8(cell)
        .map_or_else(|_| WINDOWS_1252.decode_without_bom_handling(cell).0, Into::into);
    name.trim().replace('\0', "")
}

/// Reads on past the budget while a column's notation is in doubt, since one later row may settle
/// it. Tells whether all that it read was UTF-8.
async fn observe(
    input: &mut Input,
    splitter: &mut Splitter,
    columns: &mut [Evidence],
    options: &Options,
    budget: &mut Budget,
) -> Result<bool> {
    let rules = Rules::new(options);
    let mut is_utf8 = true;
    let mut watched: Vec<_> = (0..columns.len()).collect();
    while !watched.is_empty()
        && let Some(length) = splitter.next(input, options.ignore_errors).await?
    {
        let row = input.window();
        is_utf8 = is_utf8 && std::str::from_utf8(&row[..length]).is_ok();
        let fits = splitter.is_blank_from(row, columns.len())
            && (splitter.len() >= columns.len() || options.null_padding);
        if fits && !splitter.is_blank_from(row, 0) {
            budget.count_row();
            for &position in &watched {
                columns[position].observe(splitter.cell(row, position).0, input.offset(), &rules);
            }
        }
        input.advance(length);
        if budget.is_spent(input) {
            let known = Notation::agreed(columns.iter().map(Evidence::notation));
            watched.retain(|&position| {
                let column = &columns[position];
                (column.open_date().is_some() && known.date_order.is_none())
                    || (column.open_number().is_some()
                        && column.has_comma
                        && known.decimal_comma.is_none())
            });
        }
    }
    Ok(is_utf8)
}
