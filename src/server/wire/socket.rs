//! A client's socket, plain or under TLS, read a message at a time and written a reply at a time.
//!
//! Calls block, which is what gives back-pressure, but they ask several times a second whether to
//! give up. Memory is taken for the bytes that arrive, never for the length that a client claims.

use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpStream};
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use tokio_rustls::rustls::{ServerConfig, ServerConnection, Stream};

use crate::error::{Error, ErrorKind, Result};

/// How long a wait may go without looking for a reason to stop.
pub const CHECK_INTERVAL: Duration = Duration::from_millis(250);
const LINGER: Duration = Duration::from_secs(30);
/// A client that is silent for this long is taken to have sent its message.
const PAUSE: Duration = Duration::from_secs(3);
/// The message with which a client takes its leave.
const TERMINATE: [u8; 5] = *b"X\0\0\0\x04";
const INPUT_BYTES: usize = 32 << 10;
/// A long reply is sent in pieces of this size.
const OUTPUT_BYTES: usize = 128 << 10;

pub struct Wire {
    tcp: Arc<TcpStream>,
    tls: Option<Box<ServerConnection>>,
    input: Box<[u8]>,
    unread: std::ops::Range<usize>,
    /// Whole messages that wait for `flush`.
    pub out: Vec<u8>,
    /// Fails with the reason once the connection has to end.
    pub may_go_on: Box<dyn Fn() -> Result<()>>,
    broken: bool,
    /// Whether the client may still be sending a message that was refused for its length.
    overrun: bool,
}

/// Tells whether a client is still there, without reading what it has sent.
pub struct Probe(Weak<TcpStream>);

impl Probe {
    pub fn check(&self) -> Result<()> {
        let tcp = self.0.upgrade().ok_or_else(|| lost("it is closed"))?;
        let mut next = [0; TERMINATE.len() + 1];
        tcp.set_nonblocking(true)?;
        let peeked = tcp.peek(&mut next);
        tcp.set_nonblocking(false)?;
        match peeked {
            Ok(length) if length == 0 || next[..length] == TERMINATE => Err(lost("it hung up")),
            Err(error) if !is_timeout(&error) => Err(lost(error)),
            _ => Ok(()),
        }
    }
}

fn is_timeout(error: &io::Error) -> bool {
    matches!(
        error.kind(),
        io::ErrorKind::WouldBlock | io::ErrorKind::TimedOut | io::ErrorKind::Interrupted
    )
}

fn lost(reason: impl std::fmt::Display) -> Error {
    ErrorKind::ConnectionFailure.error(format!("connection to the client lost: {reason}"))
}

impl Wire {
    pub fn new(tcp: TcpStream, may_go_on: Box<dyn Fn() -> Result<()>>) -> io::Result<Self> {
        tcp.set_nonblocking(false)?;
        tcp.set_nodelay(true)?;
        tcp.set_read_timeout(Some(CHECK_INTERVAL))?;
        tcp.set_write_timeout(Some(CHECK_INTERVAL))?;
        let input = vec![0; INPUT_BYTES].into();
        Ok(Self {
            tcp: Arc::new(tcp),
            tls: None,
            input,
            unread: 0..0,
            out: Vec::new(),
            may_go_on,
            broken: false,
            overrun: false,
        })
    }

    /// Agrees to a request for TLS. The handshake happens at the next read.
    pub fn start_tls(&mut self, config: Arc<ServerConfig>) -> Result<()> {
        // Anyone on the way could have put these bytes there.
        if !self.unread.is_empty() {
            return Err(
                ErrorKind::ProtocolViolation.error("received unencrypted data after SSL request")
            );
        }
        self.out.push(b'S');
        self.flush()?;
        self.tls = Some(Box::new(ServerConnection::new(config).map_err(lost)?));
        Ok(())
    }

    pub fn is_encrypted(&self) -> bool {
        self.tls.is_some()
    }

    /// Whether an error has left the connection unfit for further messages.
    pub fn is_broken(&self) -> bool {
        self.broken
    }

    /// Marks the connection as unfit for further messages, for this reason.
    pub fn break_off(&mut self, reason: Error) -> Error {
        self.broken = true;
        reason
    }

    /// Waits a short while for input, and tells whether there is any.
    pub fn await_input(&mut self) -> Result<bool> {
        if self.unread.is_empty() {
            (self.may_go_on)().map_err(|reason| self.break_off(reason))?;
            let read = match &mut self.tls {
                Some(tls) => Stream::new(tls.as_mut(), &mut &*self.tcp).read(&mut self.input),
                None => (&*self.tcp).read(&mut self.input),
            };
            match read {
                Ok(0) => return Err(self.break_off(lost("it hung up"))),
                Ok(length) => self.unread = 0..length,
                Err(error) if is_timeout(&error) => {}
                Err(error) => return Err(self.break_off(lost(error))),
            }
        }
        Ok(!self.unread.is_empty())
    }

    fn take(&mut self, mut length: usize, mut accept: impl FnMut(&[u8])) -> Result<()> {
        while length > 0 {
            self.await_input()?;
            let part = length.min(self.unread.len());
            accept(&self.input[self.unread.start..][..part]);
            self.unread.start += part;
            length -= part;
        }
        Ok(())
    }

    /// The next message's type and body.
    pub fn receive(&mut self, limit: usize) -> Result<(u8, Vec<u8>)> {
        let mut tag = 0;
        self.take(1, |bytes| tag = bytes[0])?;
        Ok((tag, self.receive_untyped(limit)?))
    }

    /// The body of a message that starts with its length, as the first ones do.
    pub fn receive_untyped(&mut self, limit: usize) -> Result<Vec<u8>> {
        let mut length = 0;
        self.take(4, |bytes| {
            length = bytes.iter().fold(length, |sum, byte| sum << 8 | usize::from(*byte))
        })?;
        if length < 4 {
            return Err(
                self.break_off(ErrorKind::ProtocolViolation.error("invalid message length"))
            );
        }
        if length > limit {
            self.overrun = true;
            let message = format!("a message of {length} bytes is over the limit of {limit}");
            return Err(self.break_off(ErrorKind::ProgramLimitExceeded.error(message)));
        }
        let mut body = Vec::new();
        while body.len() < length - 4 {
            // Each step at most doubles the body, which is then copied into a statement.
            let step = (length - 4 - body.len()).min(body.len().max(INPUT_BYTES));
            if let Err(refusal) = crate::heap::ask(2 * step, "a message") {
                self.overrun = true;
                return Err(self.break_off(refusal));
            }
            body.reserve_exact(step);
            self.take(step, |bytes| body.extend_from_slice(bytes))?;
        }
        Ok(body)
    }

    #[inline]
    pub fn flush_if_full(&mut self) -> Result<()> {
        if self.out.len() < OUTPUT_BYTES { Ok(()) } else { self.flush() }
    }

    pub fn flush(&mut self) -> Result<()> {
        loop {
            match self.write_some() {
                Ok(true) => break,
                Err(error) if !is_timeout(&error) => return Err(self.break_off(lost(error))),
                _ => (self.may_go_on)().map_err(|reason| self.break_off(reason))?,
            }
        }
        self.out.shrink_to(2 * OUTPUT_BYTES);
        Ok(())
    }

    /// Tells whether all has now been written.
    fn write_some(&mut self) -> io::Result<bool> {
        while !self.out.is_empty() {
            let written = match &mut self.tls {
                Some(tls) => Stream::new(tls.as_mut(), &mut &*self.tcp).write(&self.out)?,
                None => (&*self.tcp).write(&self.out)?,
            };
            if written == 0 {
                return Ok(false);
            }
            self.out.drain(..written);
        }
        while let Some(tls) = self.tls.as_mut().filter(|tls| tls.wants_write()) {
            tls.write_tls(&mut &*self.tcp)?;
        }
        Ok(true)
    }

    /// Fails if the client has gone or the connection has to end. For use while a statement runs.
    pub fn check_alive(&mut self) -> Result<()> {
        (self.may_go_on)().map_err(|reason| self.break_off(reason))?;
        // A client's farewell, which may be encrypted, would hide the end of the stream behind it.
        self.tcp.set_nonblocking(true)?;
        let read_ahead = self.await_input();
        self.tcp.set_nonblocking(false)?;
        read_ahead?;
        self.probe().check().map_err(|reason| self.break_off(reason))
    }

    pub fn probe(&self) -> Probe {
        Probe(Arc::downgrade(&self.tcp))
    }

    /// Sends what is left, if the client takes it soon, and closes.
    pub fn close(mut self) {
        let _ = self.write_some();
        let deadline = Instant::now() + LINGER;
        // A client that is still sending takes the end of our output for a crash, and drops the
        // error before it.
        if self.overrun {
            let _ = self.tcp.set_read_timeout(Some(PAUSE));
            self.discard_input(deadline);
        }
        if let Some(tls) = &mut self.tls {
            tls.send_close_notify();
            let _ = tls.write_tls(&mut &*self.tcp);
        }
        let _ = self.tcp.shutdown(Shutdown::Write);
        // Closing over unread input resets the connection, and the client would never see its
        // error.
        self.discard_input(deadline);
    }

    fn discard_input(&mut self, deadline: Instant) {
        while Instant::now() < deadline && matches!((&*self.tcp).read(&mut self.input), Ok(1..)) {}
    }
}
