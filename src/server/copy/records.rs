//! Cuts COPY data into records and fields. The data may arrive in pieces that end anywhere.

use std::borrow::Cow;

use super::{ESCAPES, SIGNATURE};
use crate::error::{Error, ErrorKind, Result};
use crate::server::wire::{Body, MAX_MESSAGE_BYTES};
use crate::session::{CopyFormat, CopyOptions};

/// A record's values, with quotes and escapes undone. `None` is NULL.
pub type Fields<'a> = Vec<Option<Cow<'a, [u8]>>>;

pub struct Records {
    options: CopyOptions,
    data: Vec<u8>,
    /// Where the next record starts.
    start: usize,
    /// How far a line end has been looked for, and whether that place is inside quotes.
    scanned: usize,
    quoted: bool,
    awaits_signature: bool,
    /// Whether the client has sent everything, and whether the data's own end mark has been read.
    closed: bool,
    pub ended: bool,
}

pub fn bad_format(message: impl Into<String>) -> Error {
    ErrorKind::BadCopyFileFormat.error(message)
}

impl Records {
    pub fn new(options: CopyOptions) -> Self {
        let data = Vec::new();
        Self {
            options,
            data,
            start: 0,
            scanned: 0,
            quoted: false,
            awaits_signature: true,
            closed: false,
            ended: false,
        }
    }

    pub fn push(&mut self, bytes: &[u8]) -> Result<()> {
        self.data.drain(..self.start);
        self.scanned = self.scanned.saturating_sub(std::mem::take(&mut self.start));
        if self.data.len() > MAX_MESSAGE_BYTES {
            let message =
                format!("a row of COPY data is over the limit of {MAX_MESSAGE_BYTES} bytes");
            return Err(ErrorKind::ProgramLimitExceeded
                .error(message)
                .with_hint("Look for a quote that is not closed."));
        }
        if !self.ended || self.options.format == CopyFormat::Binary {
            self.data.extend_from_slice(bytes);
        }
        Ok(())
    }

    /// Says that no more will come, so that a last line needs no line end.
    pub fn close(&mut self) {
        self.closed = true;
    }

    /// The next record, if a whole one has arrived.
    pub fn next(&mut self) -> Result<Option<Fields<'_>>> {
        if self.options.format == CopyFormat::Binary {
            return self.next_tuple();
        }
        if self.ended {
            return Ok(None);
        }
        let end = match self.find_line_end() {
            Some(end) => end,
            None if !self.closed || self.start == self.data.len() => return Ok(None),
            None if self.quoted => return Err(bad_format("unterminated CSV quoted field")),
            None => self.data.len(),
        };
        let line = &self.data[self.start..end];
        let line = line.strip_suffix(b"\r").unwrap_or(line);
        self.start = self.data.len().min(end + 1);
        self.scanned = self.start;
        self.ended = line == b"\\.";
        Ok(match self.options.format {
            _ if self.ended => None,
            CopyFormat::Csv => Some(csv_fields(line, &self.options)),
            _ => Some(text_fields(line, &self.options)),
        })
    }

    fn find_line_end(&mut self) -> Option<usize> {
        let CopyOptions { quote, escape, .. } = self.options;
        let is_csv = self.options.format == CopyFormat::Csv;
        while let Some(&byte) = self.data.get(self.scanned) {
            let escapes_next = if is_csv {
                self.quoted && byte == escape && escape != quote
            } else {
                byte == b'\\'
            };
            if escapes_next {
                // What it escapes may not have arrived.
                self.data.get(self.scanned + 1)?;
                self.scanned += 1;
            } else if is_csv && byte == quote {
                self.quoted = !self.quoted;
            } else if byte == b'\n' && !self.quoted {
                return Some(self.scanned);
            }
            self.scanned += 1;
        }
        None
    }

    fn next_tuple(&mut self) -> Result<Option<Fields<'_>>> {
        let mut body = Body(&self.data[self.start..]);
        if self.awaits_signature
            && !SIGNATURE.iter().zip(body.0).all(|(expected, found)| expected == found)
        {
            return Err(bad_format("COPY file signature not recognized"));
        }
        if body.0.is_empty() && !self.awaits_signature {
            return Ok(None);
        }
        if self.ended {
            return Err(bad_format("received copy data after EOF marker"));
        }
        let mut read = || -> Result<Option<Fields>> {
            if self.awaits_signature {
                body.bytes(SIGNATURE.len() + 4)?;
                let _extension = body.value()?;
            }
            match body.u16()? {
                u16::MAX => Ok(None),
                count => (0..count)
                    .map(|_| Ok(body.value()?.map(Cow::Borrowed)))
                    .collect::<Result<_>>()
                    .map(Some),
            }
        };
        match read() {
            Ok(fields) => {
                self.start = self.data.len() - body.0.len();
                (self.awaits_signature, self.ended) = (false, fields.is_none());
                Ok(fields)
            }
            Err(_) if self.closed => Err(bad_format("unexpected EOF in COPY data")),
            Err(_) => Ok(None),
        }
    }
}

fn text_fields<'a>(line: &'a [u8], options: &CopyOptions) -> Fields<'a> {
    let mut escaped = false;
    let fields = line.split(|&byte| {
        let splits = byte == options.delimiter && !escaped;
        escaped = byte == b'\\' && !escaped;
        splits
    });
    fields.map(|raw| (raw != options.null.as_bytes()).then(|| unescape(raw))).collect()
}

fn unescape(mut raw: &[u8]) -> Cow<'_, [u8]> {
    if !raw.contains(&b'\\') {
        return Cow::Borrowed(raw);
    }
    let number = |digits: &[u8], radix: u32, most: usize| {
        let digits = digits.iter().take(most).map_while(|digit| char::from(*digit).to_digit(radix));
        digits.fold((0, 0), |(value, length), digit| {
            ((u32::from(value) * radix + digit) as u8, length + 1)
        })
    };
    let mut value = Vec::with_capacity(raw.len());
    while !raw.is_empty() {
        let (prefix, (byte, length)) = match raw {
            [b'\\', b'0'..=b'7', ..] => (1, number(&raw[1..], 8, 3)),
            [b'\\', b'x', digit, ..] if digit.is_ascii_hexdigit() => (2, number(&raw[2..], 16, 2)),
            [b'\\', next, ..] => (
                1,
                (ESCAPES.iter().find(|(_, letter)| letter == next).map_or(*next, |pair| pair.0), 1),
            ),
            _ => (0, (raw[0], 1)),
        };
        value.push(byte);
        raw = &raw[prefix + length..];
    }
    Cow::Owned(value)
}

fn csv_fields<'a>(mut line: &'a [u8], options: &CopyOptions) -> Fields<'a> {
    let mut fields = Vec::new();
    loop {
        let plain = memchr::memchr2(options.delimiter, options.quote, line).unwrap_or(line.len());
        let (mut value, mut rest) = (Cow::Borrowed(&line[..plain]), &line[plain..]);
        let (has_quotes, mut quoted) = (rest.first() == Some(&options.quote), false);
        while let [byte, after @ ..] = rest
            && (quoted || *byte != options.delimiter)
        {
            rest = after;
            match after.first() {
                Some(&next)
                    if quoted
                        && *byte == options.escape
                        && [options.quote, options.escape].contains(&next) =>
                {
                    value.to_mut().push(next);
                    rest = &after[1..];
                }
                _ if *byte == options.quote => quoted = !quoted,
                _ => value.to_mut().push(*byte),
            }
        }
        let forced = |columns: &[bool]| columns.get(fields.len()) == Some(&true);
        let may_be_null =
            if has_quotes { forced(&options.force_null) } else { !forced(&options.force_not_null) };
        fields.push((!may_be_null || *value != *options.null.as_bytes()).then_some(value));
        match rest.get(1..) {
            Some(after) => line = after,
            None => return fields,
        }
    }
}
