//! Joins the engine to a client's socket: drives the engine's futures, and streams their rows and
//! COPY data.
//!
//! While the engine works, its notices are passed on at once, and a client that has gone stops it.
//! The engine is asked for more rows only when the socket has taken the last ones.

use std::pin::pin;

use futures::FutureExt;
use futures::future::{Either, select};
use pgwire::messages::copy::{CopyDone, CopyInResponse, CopyOutResponse};
use pgwire::messages::extendedquery::PortalSuspended;
use tokio::runtime::Handle;
use tokio::sync::mpsc::UnboundedReceiver;

use super::copy::{CopyReader, CopyWriter, value_format};
use super::wire::{Body, CHECK_INTERVAL, MAX_MESSAGE_BYTES, Wire};
use crate::error::{ErrorKind, Result};
use crate::notice::Notice;
use crate::session::{CopyOptions, RowSink, Rows, Session};
use crate::value::{Column, Format, OutputSettings};

pub struct Link<'a> {
    pub wire: &'a mut Wire,
    pub runtime: &'a Handle,
    /// A runtime that runs no queries, so that its timers fire on time.
    pub clock: &'a Handle,
    pub notices: UnboundedReceiver<Notice>,
}

impl Link<'_> {
    /// Runs `work` on this thread.
    pub fn wait<T>(&mut self, work: impl Future<Output = Result<T>>) -> Result<T> {
        let result = self.runtime.block_on(async {
            // Work that never waits uses up Tokio's budget at each poll, which would starve the
            // watch.
            let watch = tokio::task::unconstrained(self.watch());
            match select(pin!(work), pin!(watch)).await {
                Either::Left((result, _)) => result,
                Either::Right((Err(reason), _)) => Err(reason),
            }
        });
        while let Ok(notice) = self.notices.try_recv() {
            self.wire.send_notice(notice)?;
        }
        result
    }

    /// First polled when the work has to wait, so that a quick statement pays nothing for it.
    async fn watch(&mut self) -> Result<std::convert::Infallible> {
        loop {
            let tick = {
                let _clock = self.clock.enter();
                tokio::time::sleep(CHECK_INTERVAL)
            };
            tokio::select! {
                Some(notice) = self.notices.recv() => self.wire.send_notice(notice)?,
                () = tick => {}
            }
            self.wire.check_alive()?;
            self.wire.flush()?;
        }
    }

    /// Sends up to `most` rows, and then the command tag or PortalSuspended. Tells whether the rows
    /// have ended.
    pub fn send_rows(
        &mut self,
        rows: &mut Rows,
        most: usize,
        formats: &[Format],
        settings: &OutputSettings,
    ) -> Result<bool> {
        let sent = self.each_row(rows, most, settings, |wire, columns, row| {
            wire.send_row(columns, row, formats)
        })?;
        if sent == most {
            self.wire.send(PortalSuspended::new())?;
        } else {
            self.wire.send_complete(rows.tag(sent as u64))?;
        }
        Ok(sent < most)
    }

    fn each_row(
        &mut self,
        rows: &mut Rows,
        most: usize,
        settings: &OutputSettings,
        mut send: impl FnMut(&mut Wire, &[Column], usize) -> Result<()>,
    ) -> Result<usize> {
        let mut sent = 0;
        while sent < most
            && let Some(batch) = self.wait(rows.next(most - sent))?
        {
            let columns = Column::all(&batch, rows.schema(), settings)?;
            (0..batch.num_rows()).try_for_each(|row| send(self.wire, &columns, row))?;
            sent += batch.num_rows();
        }
        Ok(sent)
    }

    /// Each row is a message of its own, as clients expect.
    pub fn copy_out(
        &mut self,
        options: CopyOptions,
        mut rows: Rows,
        settings: &OutputSettings,
    ) -> Result<()> {
        let (format, width) = (value_format(&options), rows.schema().fields().len());
        self.wire.send(CopyOutResponse::new(
            format as i8,
            width as i16,
            vec![format as i16; width],
        ))?;
        let mut writer = CopyWriter::new(options);
        if let Some(header) = writer.header(rows.schema()) {
            self.wire.send_streamed(b'd', |out| out.extend(header))?;
        }
        let count = self.each_row(&mut rows, usize::MAX, settings, |wire, columns, row| {
            wire.send_streamed(b'd', |out| writer.write_row(columns, row, out))
        })?;
        if let Some(trailer) = writer.trailer() {
            self.wire.send_streamed(b'd', |out| out.extend(trailer))?;
        }
        self.wire.send(CopyDone::new())?;
        self.wire.send_complete(format!("COPY {count}"))
    }

    /// The rows are committed only at CopyDone.
    pub fn copy_in(
        &mut self,
        options: CopyOptions,
        sink: RowSink,
        session: &Session,
    ) -> Result<()> {
        let (format, width) = (value_format(&options), sink.schema().fields().len());
        self.wire.send(CopyInResponse::new(
            format as i8,
            width as i16,
            vec![format as i16; width],
        ))?;
        self.wire.flush()?;
        let mut reader = CopyReader::new(options, sink, session.input_settings());
        loop {
            while !self.wire.await_input()? {
                session.backend().interrupted().now_or_never().map_or(Ok(()), Err)?;
            }
            match self.wire.receive(MAX_MESSAGE_BYTES)? {
                (b'd', data) => self.wait(reader.push(&data))?,
                (b'c', _) => break,
                (b'f', reason) => {
                    let reason = Body(&reason).string()?;
                    return Err(
                        ErrorKind::QueryCanceled.error(format!("COPY from stdin failed: {reason}"))
                    );
                }
                // Drivers send Flush and Sync before they learn that the statement was a COPY.
                (b'H' | b'S', _) => {}
                (tag, _) => {
                    let message =
                        format!("unexpected message type {tag:#04x} during COPY from stdin");
                    return Err(self.wire.break_off(ErrorKind::ProtocolViolation.error(message)));
                }
            }
        }
        let count = self.wait(reader.finish())?;
        self.wire.send_complete(format!("COPY {count}"))
    }
}
