//! A connection's first messages: TLS, a cancel request, the startup message and the password.
//!
//! A session exists only once all of this has succeeded, so nothing that a client sends after a
//! failure can run.

use std::net::SocketAddr;

use pgwire::messages::startup::{Authentication, NegotiateProtocolVersion};

use super::auth::{Accounts, Exchange};
use super::listener::{Shared, is_loopback};
use super::wire::{Body, Wire};
use crate::error::{Error, ErrorKind, Result};
use crate::notice::Notices;
use crate::session::{Login, Role};
use crate::value::utf8;

/// The longest message of a client that has not logged in.
const MAX_LOGIN_BYTES: usize = 10_000;
const PROTOCOL_3_0: i32 = 3 << 16;
const CANCEL_REQUEST: i32 = 80_877_102;
const TLS_REQUEST: i32 = 80_877_103;
const GSS_REQUEST: i32 = 80_877_104;

/// Who the client has proved to be, or `None` if it came only to cancel.
pub fn log_in(
    wire: &mut Wire,
    peer: SocketAddr,
    shared: &Shared,
    notices: Notices,
) -> Result<Option<Login>> {
    let Some(parameters) = start_up(wire, shared)? else { return Ok(None) };
    let refuse = |message| ErrorKind::InvalidAuthorizationSpecification.error(message);
    if shared.tls.is_some() && !wire.is_encrypted() && !is_loopback(&peer) {
        return Err(refuse("this server requires TLS").with_hint("Connect with sslmode=require."));
    }
    let given = |name| {
        parameters
            .iter()
            .find(|(key, value)| key == name && !value.is_empty())
            .map(|(_, value)| value)
    };
    let user =
        given("user").ok_or_else(|| refuse("no user name specified in startup packet"))?.clone();
    let database = given("database").unwrap_or(&user).clone();
    let read_only = match &shared.accounts {
        Some(accounts) => authenticate(wire, &user, accounts, shared)?,
        None => false,
    };
    Ok(Some(Login { user, database, read_only, client_address: Some(peer), parameters, notices }))
}

pub fn too_many_clients(shared: &Shared) -> Error {
    let hint = format!(
        "The limit is {}. Close a connection, or raise --max-connections.",
        shared.max_connections
    );
    ErrorKind::TooManyConnections.error("sorry, too many clients already").with_hint(hint)
}

fn start_up(wire: &mut Wire, shared: &Shared) -> Result<Option<Vec<(String, String)>>> {
    let mut asked = Vec::new();
    loop {
        let message = wire.receive_untyped(MAX_LOGIN_BYTES)?;
        let mut body = Body(&message);
        match body.i32()? {
            request @ (TLS_REQUEST | GSS_REQUEST) if !asked.contains(&request) => {
                asked.push(request);
                if let (TLS_REQUEST, Some(tls)) = (request, &shared.tls) {
                    wire.start_tls(tls.config.clone())?;
                } else {
                    wire.out.push(b'N');
                    wire.flush()?;
                }
            }
            CANCEL_REQUEST => {
                let (pid, secret) = (body.i32()?, body.i32()?);
                let is_right = shared.cancel_keys.lock().get(&pid) == Some(&secret);
                if let Some(backend) = shared.lake.backend(pid).filter(|_| is_right) {
                    backend.cancel();
                }
                return Ok(None);
            }
            version if version >> 16 == 3 => return read_parameters(wire, version, body).map(Some),
            version => {
                let (major, minor) = (version >> 16, version & 0xffff);
                let message =
                    format!("unsupported frontend protocol {major}.{minor}: server supports 3.0");
                return Err(ErrorKind::FeatureNotSupported.error(message));
            }
        }
    }
}

fn read_parameters(wire: &mut Wire, version: i32, mut body: Body) -> Result<Vec<(String, String)>> {
    let (mut parameters, mut extensions) = (Vec::new(), Vec::new());
    loop {
        match body.string()?.to_owned() {
            name if name.is_empty() => break,
            name if name.starts_with("_pq_.") => body.string().map(|_| extensions.push(name))?,
            name => parameters.push((name, body.string()?.to_owned())),
        }
    }
    body.end()?;
    if version != PROTOCOL_3_0 || !extensions.is_empty() {
        wire.send(NegotiateProtocolVersion::new(PROTOCOL_3_0, extensions))?;
    }
    Ok(parameters)
}

/// Checks the password, and tells whether the user is read-only.
fn authenticate(wire: &mut Wire, name: &str, accounts: &Accounts, shared: &Shared) -> Result<bool> {
    let users = accounts.all().map_err(|error| {
        tracing::error!(%error, "refusing logins");
        ErrorKind::ConfigFileError.error("the server cannot read its users file")
    })?;
    let user = users.iter().find(|user| user.name == name);
    let verifier = user.map_or_else(|| accounts.decoy(name), |user| user.verifier.clone());
    let binding =
        shared.tls.as_ref().filter(|_| wire.is_encrypted()).and_then(|tls| tls.binding.as_deref());

    let first = ask(wire, Authentication::SASL(Exchange::mechanisms(binding)))?;
    let mut first = Body(&first);
    let (mechanism, message) = (first.string()?, first.value()?.unwrap_or_default());
    let exchange = Exchange::begin(verifier, mechanism, utf8(message)?, binding)?;
    let last = ask(wire, Authentication::SASLContinue(exchange.challenge().to_owned().into()))?;
    let (Some(proof), Some(user)) = (exchange.finish(utf8(&last)?)?, user) else {
        return Err(ErrorKind::InvalidPassword
            .error(format!("password authentication failed for user \"{name}\"")));
    };
    wire.send(Authentication::SASLFinal(proof.into()))?;
    shared.lake.set_roles(
        users
            .iter()
            .map(|user| Role { name: user.name.clone(), read_only: user.read_only })
            .collect(),
    );
    Ok(user.read_only)
}

fn ask(wire: &mut Wire, request: Authentication) -> Result<Vec<u8>> {
    wire.send(request)?;
    wire.flush()?;
    match wire.receive(MAX_LOGIN_BYTES)? {
        (b'p', answer) => Ok(answer),
        _ => Err(ErrorKind::ProtocolViolation.error("expected a SASL response")),
    }
}
