//! Adds the server's messages to a connection's output. Each is added whole or not at all.

use bytes::BytesMut;
use datafusion::arrow::datatypes::Schema;
use pgwire::messages::Message;
use pgwire::messages::data::{NoData, RowDescription};
use pgwire::messages::response::{CommandComplete, ErrorResponse, NoticeResponse};

use super::Wire;
use crate::error::{Error, ErrorKind, Result};
use crate::notice::Notice;
use crate::value::{Column, Format, describe, escape_lines, with_length};

/// An error may quote a statement of any length, and clients distrust a very long one.
const MAX_REPORT_BYTES: usize = 8000;

impl Wire {
    pub fn send(&mut self, message: impl Message) -> Result<()> {
        let mut bytes = BytesMut::with_capacity(message.message_length() + 1);
        message
            .encode(&mut bytes)
            .map_err(|error| ErrorKind::ProgramLimitExceeded.error(error.to_string()))?;
        self.out.extend_from_slice(&bytes);
        Ok(())
    }

    pub fn send_complete(&mut self, tag: String) -> Result<()> {
        self.send(CommandComplete::new(tag))
    }

    /// Describes a result, or its absence.
    pub fn send_description(&mut self, schema: Option<&Schema>, formats: &[Format]) -> Result<()> {
        let Some(schema) = schema else { return self.send(NoData::new()) };
        if i16::try_from(schema.fields().len()).is_err() {
            return Err(ErrorKind::ProgramLimitExceeded
                .error(format!("a result may have {} columns at most", i16::MAX)));
        }
        let fields = schema
            .fields()
            .iter()
            .enumerate()
            .map(|(at, field)| describe(field, Format::at(formats, at)));
        self.send(RowDescription::new(fields.collect()))
    }

    /// Adds a message whose body `write` puts straight into the output, and sends the output once
    /// it is large.
    #[inline]
    pub fn send_streamed(&mut self, tag: u8, write: impl FnOnce(&mut Vec<u8>)) -> Result<()> {
        let start = self.out.len();
        self.out.push(tag);
        with_length(&mut self.out, 4, write);
        if self.out.len() - start > i32::MAX as usize {
            self.out.truncate(start);
            return Err(ErrorKind::ProgramLimitExceeded.error("a row of over 2 GB cannot be sent"));
        }
        self.flush_if_full()
    }

    pub fn send_row(&mut self, columns: &[Column], row: usize, formats: &[Format]) -> Result<()> {
        self.send_streamed(b'D', |out| Column::write_row(columns, row, formats, out))
    }

    pub fn send_error(&mut self, error: &Error) -> Result<()> {
        self.send(error_response("ERROR", error))
    }

    pub fn send_notice(&mut self, notice: Notice) -> Result<()> {
        let code = if matches!(notice, Notice::Warning(_)) { "01000" } else { "00000" };
        let (severity, message) = notice_text(notice);
        self.send(NoticeResponse::new(report(severity, code, &message, None)))
    }
}

/// A notice's severity and message.
pub fn notice_text(notice: Notice) -> (&'static str, String) {
    match notice {
        Notice::Info(message) => ("NOTICE", message),
        Notice::Warning(message) => ("WARNING", message),
        Notice::Progress { task, fraction } => {
            ("NOTICE", format!("{task}: {:.0}%", fraction * 100.0))
        }
    }
}

/// The last message of a connection that `error` ends.
pub fn fatal_message(error: &Error) -> BytesMut {
    let mut bytes = BytesMut::new();
    // Encoding fails only on a message that is too long, and reports are cut short.
    let _ = error_response("FATAL", error).encode(&mut bytes);
    bytes
}

fn error_response(severity: &str, error: &Error) -> ErrorResponse {
    let mut fields = report(severity, error.sqlstate(), error.message(), error.hint());
    fields.extend(error.position().map(|position| (b'P', position.to_string())));
    ErrorResponse::new(fields)
}

/// Clients print these fields as they are, so control characters from data are escaped here.
fn report(severity: &str, code: &str, message: &str, hint: Option<&str>) -> Vec<(u8, String)> {
    let fields = [(b'S', severity), (b'V', severity), (b'C', code), (b'M', message)];
    let fields = fields.into_iter().chain(hint.map(|hint| (b'H', hint)));
    fields
        .map(|(tag, text)| (tag, escape_lines(&text[..text.floor_char_boundary(MAX_REPORT_BYTES)])))
        .collect()
}
