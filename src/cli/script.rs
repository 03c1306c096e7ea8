//! Cuts a script into statements as it is read, so that each runs before the next is looked at.
//!
//! A semicolon ends a statement unless it is inside quotes or a comment.

use std::io::BufRead;

use crate::error::{ErrorKind, Result};

pub struct Script<'a> {
    input: Box<dyn BufRead + 'a>,
    /// What has been read and not yet returned, and how much of it has been scanned.
    text: String,
    scanned: usize,
    context: Context,
}

enum Context {
    Code,
    /// How deeply the block comments nest.
    Comment(usize),
    Quoted {
        end: String,
        has_escapes: bool,
    },
}

fn is_word(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || byte == b'_' || !byte.is_ascii()
}

impl<'a> Script<'a> {
    pub fn new(input: impl BufRead + 'a) -> Self {
        Self { input: Box::new(input), text: String::new(), scanned: 0, context: Context::Code }
    }

    /// The next statement, with the comments before it.
    pub fn next_statement(&mut self) -> Result<Option<String>> {
        while !self.scan() {
            let line = self.next_line()?;
            if line.is_empty() {
                break;
            }
            let invalid =
                |_| ErrorKind::CharacterNotInRepertoire.error("the script is not valid UTF-8");
            let line = str::from_utf8(&line).map_err(invalid)?;
            self.text +=
                if self.text.is_empty() { line.trim_start_matches('\u{feff}') } else { line };
        }
        let statement: String = self.text.drain(..std::mem::take(&mut self.scanned)).collect();
        Ok(Some(statement).filter(|statement| !statement.is_empty()))
    }

    /// The next line that has not been read, with its end. Empty after the last. The data of a COPY
    /// is read so.
    pub fn next_line(&mut self) -> Result<Vec<u8>> {
        let mut line = Vec::new();
        self.input.read_until(b'\n', &mut line)?;
        Ok(line)
    }

    /// Goes on to just past a statement's end, and tells whether it found one.
    fn scan(&mut self) -> bool {
        while self.scanned < self.text.len() {
            let (before, rest) = self.text.as_bytes().split_at(self.scanned);
            let (length, context) = match (&self.context, rest) {
                (Context::Code, [b';', ..]) => {
                    self.scanned += 1;
                    return true;
                }
                (Context::Code, [b'-', b'-', ..]) => (rest.len(), None),
                (Context::Code, [b'/', b'*', ..]) => (2, Some(Context::Comment(1))),
                (Context::Code, [quote @ (b'\'' | b'"'), ..]) => {
                    let word = before.rsplit(|byte| !is_word(*byte)).next().unwrap_or_default();
                    let has_escapes = *quote == b'\'' && word.eq_ignore_ascii_case(b"e");
                    (1, Some(Context::Quoted { end: char::from(*quote).into(), has_escapes }))
                }
                (Context::Code, [b'$', after @ ..])
                    if !before.last().is_some_and(|byte| is_word(*byte)) =>
                {
                    match after.iter().position(|byte| !is_word(*byte)) {
                        Some(tag) if after[tag] == b'$' && !after[0].is_ascii_digit() => {
                            let end = String::from_utf8_lossy(&rest[..tag + 2]).into_owned();
                            (tag + 2, Some(Context::Quoted { end, has_escapes: false }))
                        }
                        _ => (1, None),
                    }
                }
                (Context::Comment(depth), [b'/', b'*', ..]) => {
                    (2, Some(Context::Comment(depth + 1)))
                }
                (Context::Comment(1), [b'*', b'/', ..]) => (2, Some(Context::Code)),
                (Context::Comment(depth), [b'*', b'/', ..]) => {
                    (2, Some(Context::Comment(depth - 1)))
                }
                (
                    Context::Quoted { has_escapes: true, .. },
                    [b'\\', _, ..] | [b'\'', b'\'', ..],
                ) => (2, None),
                (Context::Quoted { end, .. }, _) if rest.starts_with(end.as_bytes()) => {
                    (end.len(), Some(Context::Code))
                }
                _ => (1, None),
            };
            self.scanned += length;
            if let Some(context) = context {
                self.context = context;
            }
        }
        false
    }
}
