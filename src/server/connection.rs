//! One connection from accept to close: the message loop, simple queries, and what follows an
//! error.
//!
//! An error or a panic ends only its statement, unless it leaves the stream of messages unreadable.
//! Replies are gathered, and written when the client has to wait for them.

use std::collections::HashMap;
use std::net::{SocketAddr, TcpStream};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::{Duration, Instant};

use futures::FutureExt;
use pgwire::messages::response::{self, EmptyQueryResponse, ReadyForQuery};
use pgwire::messages::startup::{Authentication, BackendKeyData, ParameterStatus, SecretKey};
use tokio::runtime::Handle;
use tokio::sync::mpsc::unbounded_channel;
use tokio_util::sync::CancellationToken;

use super::extended::Portal;
use super::link::Link;
use super::listener::Shared;
use super::login::{log_in, too_many_clients};
use super::wire::{Body, MAX_MESSAGE_BYTES, Probe, Wire, fatal_message};
use crate::error::{Error, ErrorKind, Result};
use crate::interrupt::Supervisor;
use crate::notice::Notices;
use crate::session::{Outcome, Rows, Session, TransactionStatus};
use crate::value::Format;

const LOGIN_TIME: Duration = Duration::from_secs(30);

pub struct Connection<'a> {
    pub link: Link<'a>,
    pub session: Session,
    pub portals: HashMap<String, Portal>,
    /// Whether the last message sent was ReadyForQuery.
    idle: bool,
}

/// Serves a client on this thread until either side ends the connection.
pub fn serve(tcp: TcpStream, peer: SocketAddr, shared: &Shared, clock: &Handle) {
    let _runtime = shared.runtime.enter();
    let (deadline, draining) = (Instant::now() + LOGIN_TIME, shared.draining.clone());
    let may_go_on = move || match (draining.is_cancelled(), Instant::now() > deadline) {
        (true, _) => Err(shutting_down()),
        (_, true) => Err(ErrorKind::QueryCanceled.error("canceling authentication due to timeout")),
        _ => Ok(()),
    };
    let Ok(mut wire) = Wire::new(tcp, Box::new(may_go_on)) else { return };
    if let Err(error) = converse(&mut wire, peer, shared, clock) {
        // Other messages may quote what the client sent, so only their code is logged.
        match error.kind() {
            ErrorKind::InvalidPassword | ErrorKind::TooManyConnections => {
                tracing::warn!(%peer, reason = ?error.message(), "login refused");
            }
            _ => tracing::debug!(%peer, sqlstate = error.sqlstate(), "connection ended"),
        }
        wire.out.extend_from_slice(&fatal_message(&error));
    }
    wire.close();
}

fn shutting_down() -> Error {
    ErrorKind::AdminShutdown.error("terminating connection due to administrator command")
}

/// The reasons outside a session to stop its statement.
struct Watch {
    socket: Probe,
    aborting: CancellationToken,
}

impl Supervisor for Watch {
    fn check(&self) -> Result<()> {
        if self.aborting.is_cancelled() { Err(shutting_down()) } else { self.socket.check() }
    }
}

fn converse(wire: &mut Wire, peer: SocketAddr, shared: &Shared, clock: &Handle) -> Result<()> {
    let (sender, notices) = unbounded_channel();
    let Some(login) =
        log_in(wire, peer, shared, Notices::new(move |notice| drop(sender.send(notice))))?
    else {
        return Ok(());
    };
    let _seat = shared.seats.try_acquire().map_err(|_| too_many_clients(shared))?;
    tracing::debug!(%peer, user = ?login.user, tls = wire.is_encrypted(), "logged in");
    let session = shared.lake.connect(login)?;
    let (backend, aborting) = (session.backend().clone(), shared.aborting.clone());
    let (pid, secret) = (backend.pid(), rand::random());
    backend.watch_client(Watch { socket: wire.probe(), aborting: aborting.clone() });
    wire.may_go_on = Box::new(move || {
        match aborting.is_cancelled() || backend.terminated().now_or_never().is_some() {
            true => Err(shutting_down()),
            false => Ok(()),
        }
    });
    wire.send(Authentication::Ok)?;
    let link = Link { wire, runtime: &shared.runtime, clock, notices };
    let mut connection = Connection { link, session, portals: HashMap::new(), idle: false };
    connection.report_settings()?;
    connection.link.wire.send(BackendKeyData::new(pid, SecretKey::I32(secret)))?;
    shared.cancel_keys.lock().insert(pid, secret);
    let result = connection.run(shared);
    shared.cancel_keys.lock().remove(&pid);
    result
}

impl Connection<'_> {
    fn run(&mut self, shared: &Shared) -> Result<()> {
        self.ready()?;
        let mut skipping_to_sync = false;
        loop {
            let limit = self.session.idle_limit().map(|limit| (Instant::now(), limit));
            while self.idle {
                if limit.is_some_and(|(since, limit)| since.elapsed() >= limit) {
                    return Err(ErrorKind::IdleInTransactionSessionTimeout
                        .error("terminating connection due to idle-in-transaction timeout"));
                }
                if shared.draining.is_cancelled() {
                    return Err(shutting_down());
                }
                self.idle = !self.link.wire.await_input()?;
            }
            let (tag, message) = self.link.wire.receive(MAX_MESSAGE_BYTES)?;
            match tag {
                b'X' => return Ok(()),
                b'S' => {
                    skipping_to_sync = false;
                    self.ready()?;
                }
                b'H' => self.link.wire.flush()?,
                // What a client had already sent when its COPY failed.
                b'd' | b'c' | b'f' => {}
                b'Q' | b'F' | b'P' | b'B' | b'D' | b'E' | b'C' if skipping_to_sync => {}
                b'Q' | b'F' => {
                    self.attempt(tag, Body(&message))?;
                    self.ready()?;
                }
                b'P' | b'B' | b'D' | b'E' | b'C' => {
                    skipping_to_sync = !self.attempt(tag, Body(&message))?;
                    // The client may be waiting for a reply with no Sync sent.
                    if skipping_to_sync {
                        self.link.wire.flush()
                    } else {
                        self.link.wire.flush_if_full()
                    }?;
                }
                _ => {
                    return Err(ErrorKind::ProtocolViolation
                        .error(format!("invalid frontend message type {tag}")));
                }
            }
        }
    }

    /// Handles a message, reports its error if it has one, and tells whether it succeeded.
    fn attempt(&mut self, tag: u8, body: Body) -> Result<bool> {
        let handled =
            catch_unwind(AssertUnwindSafe(|| match tag {
                b'Q' => self.query(body),
                b'P' => self.parse(body),
                b'B' => self.bind(body),
                b'D' => self.describe(body),
                b'E' => self.execute(body),
                b'C' => self.close(body),
                _ => Err(ErrorKind::FeatureNotSupported
                    .error("fast-path function calls are not supported")),
            }));
        let error = match handled {
            Ok(Ok(())) => return Ok(true),
            Ok(Err(error))
                if self.link.wire.is_broken() || error.kind() == ErrorKind::AdminShutdown =>
            {
                return Err(error);
            }
            Ok(Err(error)) => error,
            Err(_) => {
                // The output may end in half a message.
                self.link.wire.out.clear();
                ErrorKind::Internal
                    .error("internal error while answering; the server's log has its place")
            }
        };
        tracing::debug!(
            pid = self.session.backend().pid(),
            sqlstate = error.sqlstate(),
            "statement failed"
        );
        self.session.fail();
        self.link.wire.send_error(&error)?;
        Ok(false)
    }

    fn query(&mut self, mut body: Body) -> Result<()> {
        let text = body.string()?;
        body.end()?;
        self.portals.remove("");
        let statements = self.session.parse(text)?;
        if statements.is_empty() {
            return self.link.wire.send(EmptyQueryResponse::new());
        }
        for statement in statements {
            let before = self.session.status();
            let outcome = self.link.wait(self.session.run_statement(statement))?;
            if let Some(mut rows) = self.conclude(outcome, before)? {
                let formats = [own_format(&rows)];
                self.link.wire.send_description(Some(rows.schema()), &formats)?;
                self.link.send_rows(
                    &mut rows,
                    usize::MAX,
                    &formats,
                    self.session.output_settings(),
                )?;
            }
        }
        Ok(())
    }

    /// Answers a statement, unless it has rows, which the two protocols send in different ways.
    pub fn conclude(
        &mut self,
        outcome: Outcome,
        before: TransactionStatus,
    ) -> Result<Option<Rows>> {
        if before != TransactionStatus::Idle && self.session.status() == TransactionStatus::Idle {
            self.portals.clear();
        }
        match outcome {
            Outcome::Rows(rows) => return Ok(Some(rows)),
            Outcome::Empty => self.link.wire.send(EmptyQueryResponse::new())?,
            Outcome::Done(tag) => self.link.wire.send_complete(tag)?,
            Outcome::CopyIn(options, sink) => self.link.copy_in(options, sink, &self.session)?,
            Outcome::CopyOut(options, rows) => {
                self.link.copy_out(options, rows, self.session.output_settings())?
            }
        }
        Ok(None)
    }

    fn report_settings(&mut self) -> Result<()> {
        let mut changes = self.session.take_parameter_changes().into_iter();
        changes.try_for_each(|(name, value)| {
            self.link.wire.send(ParameterStatus::new(name.into(), value))
        })
    }

    fn ready(&mut self) -> Result<()> {
        let status = match self.session.ready() {
            TransactionStatus::Idle => {
                self.portals.clear();
                response::TransactionStatus::Idle
            }
            TransactionStatus::Open => response::TransactionStatus::Transaction,
            TransactionStatus::Failed => response::TransactionStatus::Error,
        };
        self.report_settings()?;
        self.link.wire.send(ReadyForQuery::new(status))?;
        self.idle = true;
        self.link.wire.flush()
    }
}

/// The format of rows that no Bind has chosen one for.
pub fn own_format(rows: &Rows) -> Format {
    if rows.binary() { Format::Binary } else { Format::Text }
}
