//! Cuts one row into cells. Only quoted cells are copied; a quote that is misplaced or never closed
//! is a fault.

use csv_core::ReadFieldResult;
use memchr::{memchr2, memchr3};

use super::dialect::Dialect;
use crate::error::{ErrorKind, Result};
use crate::source::text::input::{Fault, Input};

#[derive(Debug, Clone, Copy)]
struct Span {
    start: usize,
    end: usize,
    /// A quoted cell lies in `Splitter::unquoted`, and any other in the row itself.
    quoted: bool,
}

pub(super) struct Splitter {
    dialect: Dialect,
    quoted_cells: Box<csv_core::Reader>,
    spans: Vec<Span>,
    unquoted: Vec<u8>,
    /// Whether some cell had an escape character that escaped nothing.
    pub met_lone_escape: bool,
}

impl Splitter {
    pub fn new(dialect: Dialect) -> Self {
        let mut builder = csv_core::ReaderBuilder::new();
        builder.delimiter(dialect.delimiter).quote(dialect.quote.unwrap_or(b'"'));
        Self {
            dialect,
            quoted_cells: Box::new(builder.build()),
            spans: Vec::new(),
            unquoted: Vec::new(),
            met_lone_escape: false,
        }
    }

    /// The number of cells in the row last split. A comment has none, and an empty line one.
    pub fn len(&self) -> usize {
        self.spans.len()
    }

    /// A cell of the row last split, and whether it was quoted.
    pub fn cell<'a>(&'a self, row: &'a [u8], position: usize) -> (&'a [u8], bool) {
        let Some(&Span { start, end, quoted }) = self.spans.get(position) else {
            return (&[], false);
        };
        (if quoted { &self.unquoted[start..end] } else { &row[start..end] }, quoted)
    }

    /// Whether the cells from `first` on hold nothing, not even a pair of quotes.
    pub fn is_blank_from(&self, row: &[u8], first: usize) -> bool {
        self.spans
            .iter()
            .skip(first)
            .all(|span| !span.quoted && row[span.start..span.end].trim_ascii().is_empty())
    }

    /// Splits the row at the start of the window, reading on as needed, and gives its length.
    /// `None` at the end. With `forgiving`, a line with a fault is passed over.
    pub async fn next(&mut self, input: &mut Input, forgiving: bool) -> Result<Option<usize>> {
        loop {
            let fault = match self.split(input.window()) {
                Ok(Some(length)) => match input.too_long(length) {
                    Some(fault) => return Err(input.text.report(input.offset(), fault).await),
                    None => return Ok(Some(length)),
                },
                Ok(None) if input.fill().await? => continue,
                Ok(None) if input.window().is_empty() => return Ok(None),
                Ok(None) if !forgiving && input.awaits_rest_of_record().await? => return Ok(None),
                Ok(None) => quote_fault("a quote is never closed"),
                Err(fault) => fault,
            };
            if !forgiving {
                return Err(input.text.report(input.offset(), fault).await);
            }
            input.advance(
                memchr2(b'\n', b'\r', input.window()).map_or(input.window().len(), |end| end + 1),
            );
        }
    }

    /// Splits the row at the start of `text` and gives its length, or `None` if the text ends
    /// before the row does.
    pub fn split(&mut self, text: &[u8]) -> Result<Option<usize>, Fault> {
        let Dialect { delimiter, quote, comment, padded, .. } = self.dialect;
        self.spans.clear();
        if comment.is_some() && text.first().copied() == comment {
            return Ok(memchr2(b'\n', b'\r', text).and_then(|end| past_line_end(text, end)));
        }
        let Some(stop) = memchr3(b'\n', b'\r', quote.unwrap_or(b'\n'), text) else {
            return Ok(None);
        };
        let mut start = 0;
        if !padded {
            for end in memchr::memchr_iter(delimiter, &text[..stop]) {
                self.spans.push(Span { start, end, quoted: false });
                start = end + 1;
            }
            if Some(text[stop]) != quote {
                self.spans.push(Span { start, end: stop, quoted: false });
                return Ok(past_line_end(text, stop));
            }
        }
        let mut used = 0;
        loop {
            let spaces = if delimiter == b' ' {
                0
            } else {
                text[start..].iter().take_while(|&&byte| byte == b' ').count()
            };
            let end = if let Some(opening) = self.quoted_from(text, start, spaces) {
                let cell = &text[opening..];
                let found = match self.dialect.escape {
                    _ if self.dialect.quotes_anywhere => self.unquote_anywhere(cell, used),
                    Some(escape) => self.unescape(cell, used, escape)?,
                    None => self.unquote(cell, used)?,
                };
                let Some((length, written)) = found else { return Ok(None) };
                self.spans.push(Span { start: used, end: used + written, quoted: true });
                used += written;
                opening + length
            } else {
                let Some(length) = memchr3(delimiter, b'\n', b'\r', &text[start..]) else {
                    return Ok(None);
                };
                let kept = text[start..start + length]
                    .iter()
                    .rposition(|&byte| byte != b' ')
                    .map_or(spaces, |last| last + 1);
                let (from, to) = if padded { (spaces, kept) } else { (0, length) };
                self.spans.push(Span { start: start + from, end: start + to, quoted: false });
                start + length
            };
            if text[end] != delimiter {
                return Ok(past_line_end(text, end));
            }
            start = end + 1;
        }
    }

    /// Where to unquote from, if the cell at `start`, which begins with so many spaces, is quoted.
    fn quoted_from(&self, text: &[u8], start: usize, spaces: usize) -> Option<usize> {
        let quote = self.dialect.quote?;
        if !self.dialect.quotes_anywhere {
            return (text.get(start + spaces) == Some(&quote)).then_some(start + spaces);
        }
        let stops = [quote, self.dialect.delimiter, b'\n', b'\r'];
        let stop = text[start..].iter().find(|byte| stops.contains(byte))?;
        (*stop == quote).then_some(start)
    }

    /// As `unquote`, in PostgreSQL's grammar: `a"b,c"d` is `ab,cd`.
    fn unquote_anywhere(&mut self, text: &[u8], used: usize) -> Option<(usize, usize)> {
        let quote = self.dialect.quote?;
        let escape = self.dialect.escape.unwrap_or(quote);
        self.unquoted.truncate(used);
        let mut is_quoted = false;
        let mut at = 0;
        loop {
            let byte = *text.get(at)?;
            if is_quoted && byte == escape && [quote, escape].contains(text.get(at + 1)?) {
                at += 1;
                self.unquoted.push(text[at]);
            } else if byte == quote {
                is_quoted = !is_quoted;
            } else if !is_quoted && [self.dialect.delimiter, b'\n', b'\r'].contains(&byte) {
                return Some((at, self.unquoted.len() - used));
            } else {
                self.unquoted.push(byte);
            }
            at += 1;
        }
    }

    /// As `unquote`, where a character escapes quotes and itself. Before anything else it is text,
    /// as in `C:\temp`. The writer of such a cell does not double it, so there a pair stays a pair.
    fn unescape(
        &mut self,
        text: &[u8],
        used: usize,
        escape: u8,
    ) -> Result<Option<(usize, usize)>, Fault> {
        let quote = text[0];
        let mut has_lone_escape = false;
        let mut closing = 1;
        loop {
            let [byte, next, ..] = text[closing..] else { return Ok(None) };
            let is_pair = (byte == escape && next == escape)
                || (next == quote && (byte == escape || byte == quote));
            if byte == quote && !is_pair {
                break;
            }
            has_lone_escape |= byte == escape && !is_pair;
            closing += 1 + usize::from(is_pair);
        }

        let Some(trailing) = memchr3(self.dialect.delimiter, b'\n', b'\r', &text[closing + 1..])
        else {
            return Ok(None);
        };
        let end = closing + 1 + trailing;
        if !text[closing + 1..end].trim_ascii().is_empty() {
            return Err(quote_fault("text follows a closing quote"));
        }

        self.met_lone_escape |= has_lone_escape;
        self.unquoted.truncate(used);
        let mut rest = &text[1..closing];
        while let [byte, after @ ..] = rest {
            let escapes = |next: &&u8| {
                (**next == quote && (*byte == escape || *byte == quote))
                    || (**next == escape && *byte == escape && !has_lone_escape)
            };
            let escaped = after.first().filter(escapes);
            self.unquoted.push(*escaped.unwrap_or(byte));
            rest = &after[usize::from(escaped.is_some())..];
        }
        Ok(Some((end, self.unquoted.len() - used)))
    }

    /// Copies out the quoted cell that starts `text`. Gives its length there, and its length once
    /// unquoted.
    fn unquote(&mut self, text: &[u8], used: usize) -> Result<Option<(usize, usize)>, Fault> {
        self.quoted_cells.reset();
        let mut read = 0;
        let mut written = 0;
        loop {
            if read == text.len() {
                return Ok(None);
            }
            if self.unquoted.len() < used + written + 64 {
                self.unquoted.resize((used + written + 64) * 2, 0);
            }
            let (outcome, more_read, more_written) =
                self.quoted_cells.read_field(&text[read..], &mut self.unquoted[used + written..]);
            (read, written) = (read + more_read, written + more_written);
            if matches!(outcome, ReadFieldResult::Field { .. }) {
                break;
            }
        }
        let raw = text[..read - 1].trim_ascii_end();
        let written = written.saturating_sub(read - 1 - raw.len());
        // The parser forgives text after the closing quote. We do not: in a well-formed cell, every
        // quote inside came doubled.
        let quote = text[0];
        let cell = &self.unquoted[used..used + written];
        let is_whole = raw.len() >= 2 && raw.last() == Some(&quote);
        if is_whole && raw.len() == written + 2 + memchr::memchr_iter(quote, cell).count() {
            Ok(Some((read - 1, written)))
        } else {
            Err(quote_fault("text follows a closing quote"))
        }
    }
}

fn quote_fault(cause: &str) -> Fault {
    Fault::new(ErrorKind::BadCopyFileFormat, cause)
        .hint("If quotes are ordinary characters in this file, say quote => ''. If a backslash escapes them, say escape => '\\'.")
}

/// A line ends in LF, CR or CR LF, or in the CR CR LF that comes of converting twice.
fn past_line_end(text: &[u8], end: usize) -> Option<usize> {
    match &text[end..] {
        [b'\r'] | [b'\r', b'\r'] => None,
        [b'\r', b'\n', ..] => Some(end + 2),
        [b'\r', b'\r', b'\n', ..] => Some(end + 3),
        _ => Some(end + 1),
    }
}
