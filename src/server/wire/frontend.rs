//! Reads the fields of a client's message.
//!
//! Every read is checked, so a short message is an error. pgwire's own decoders would panic on one,
//! and would replace invalid UTF-8 in silence.

use crate::error::{Error, ErrorKind, Result};
use crate::value::{Format, utf8};

/// What is left to read of a message.
pub struct Body<'a>(pub &'a [u8]);

fn malformed() -> Error {
    ErrorKind::ProtocolViolation.error("invalid message format")
}

impl<'a> Body<'a> {
    pub fn bytes(&mut self, length: usize) -> Result<&'a [u8]> {
        self.0.split_off(..length).ok_or_else(malformed)
    }

    fn array<const N: usize>(&mut self) -> Result<[u8; N]> {
        self.bytes(N)?.try_into().map_err(|_| malformed())
    }

    pub fn byte(&mut self) -> Result<u8> {
        self.array().map(u8::from_be_bytes)
    }

    pub fn u16(&mut self) -> Result<u16> {
        self.array().map(u16::from_be_bytes)
    }

    pub fn i32(&mut self) -> Result<i32> {
        self.array().map(i32::from_be_bytes)
    }

    pub fn string(&mut self) -> Result<&'a str> {
        let length = memchr::memchr(0, self.0).ok_or_else(malformed)?;
        utf8(&self.bytes(length + 1)?[..length])
    }

    /// Bytes after their length, or `None` for NULL.
    pub fn value(&mut self) -> Result<Option<&'a [u8]>> {
        match self.i32()? {
            -1 => Ok(None),
            length => self.bytes(length as u32 as usize).map(Some),
        }
    }

    /// A list of formats after its count.
    pub fn formats(&mut self) -> Result<Vec<Format>> {
        let formats =
            (0..self.u16()?).map(|_| match self.u16()? {
                0 => Ok(Format::Text),
                1 => Ok(Format::Binary),
                other => Err(ErrorKind::InvalidParameterValue
                    .error(format!("unsupported format code: {other}"))),
            });
        formats.collect()
    }

    /// Fails if anything is left.
    pub fn end(&self) -> Result<()> {
        if self.0.is_empty() { Ok(()) } else { Err(malformed()) }
    }
}
