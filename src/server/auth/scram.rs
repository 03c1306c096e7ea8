//! The server's side of SCRAM-SHA-256 (RFC 5802 and 7677), with channel binding under TLS. No I/O.
//!
//! A verifier can check a password, and cannot be used as one.

use std::num::NonZeroU32;

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use ring::{digest, hmac, pbkdf2};
use serde::{Deserialize, Serialize};

use crate::error::{Error, ErrorKind, Result};

const PLAIN: &str = "SCRAM-SHA-256";
const BOUND: &str = "SCRAM-SHA-256-PLUS";
/// PostgreSQL's default.
const ITERATIONS: NonZeroU32 = NonZeroU32::MIN.saturating_add(4095);

/// Stored in PostgreSQL's notation: `SCRAM-SHA-256$iterations:salt$stored key:server key`.
#[derive(Clone, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Verifier {
    iterations: NonZeroU32,
    salt: Vec<u8>,
    stored_key: Vec<u8>,
    server_key: Vec<u8>,
}

fn sign(key: &[u8], message: &[u8]) -> Vec<u8> {
    hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, key), message).as_ref().to_vec()
}

fn hash(bytes: &[u8]) -> Vec<u8> {
    digest::digest(&digest::SHA256, bytes).as_ref().to_vec()
}

impl Verifier {
    pub fn new(password: &str) -> Self {
        // Clients too use a password as it is when it cannot be normalized.
        let password = stringprep::saslprep(password).unwrap_or(password.into());
        let salt = rand::random::<[u8; 16]>().to_vec();
        let mut salted = [0; 32];
        pbkdf2::derive(
            pbkdf2::PBKDF2_HMAC_SHA256,
            ITERATIONS,
            &salt,
            password.as_bytes(),
            &mut salted,
        );
        let stored_key = hash(&sign(&salted, b"Client Key"));
        Self { iterations: ITERATIONS, salt, stored_key, server_key: sign(&salted, b"Server Key") }
    }

    /// The salt depends only on the secret and the name, as a real one stays the same between
    /// logins.
    pub(super) fn decoy(secret: &[u8], name: &str) -> Self {
        let key = rand::random::<[u8; 32]>().to_vec();
        let salt = sign(secret, name.as_bytes())[..16].to_vec();
        Self { iterations: ITERATIONS, salt, stored_key: key.clone(), server_key: key }
    }

    fn parse(text: &str) -> Option<Self> {
        let [PLAIN, iterations, salt, stored_key, server_key] =
            text.split(['$', ':']).collect::<Vec<_>>()[..]
        else {
            return None;
        };
        let key = |text| BASE64.decode(text).ok().filter(|key| key.len() == 32);
        let (iterations, salt) = (iterations.parse().ok()?, BASE64.decode(salt).ok()?);
        Some(Self { iterations, salt, stored_key: key(stored_key)?, server_key: key(server_key)? })
    }
}

impl TryFrom<String> for Verifier {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        Self::parse(&text).ok_or("not a SCRAM-SHA-256 verifier")
    }
}

impl From<Verifier> for String {
    fn from(verifier: Verifier) -> Self {
        let [salt, stored, server] = [verifier.salt, verifier.stored_key, verifier.server_key]
            .map(|bytes| BASE64.encode(bytes));
        format!("{PLAIN}${}:{salt}${stored}:{server}", verifier.iterations)
    }
}

/// One login, between the client's two messages.
pub struct Exchange {
    verifier: Verifier,
    client_first: String,
    challenge: String,
    /// How the client's last message must begin: the channel binding and the nonce.
    expected_start: String,
}

impl Exchange {
    /// `binding` is the hash of the server's certificate, on a connection with TLS.
    pub fn mechanisms(binding: Option<&[u8]>) -> Vec<String> {
        binding.map(|_| BOUND).into_iter().chain([PLAIN]).map(String::from).collect()
    }

    pub fn begin(
        verifier: Verifier,
        mechanism: &str,
        message: &str,
        binding: Option<&[u8]>,
    ) -> Result<Self> {
        let [flag, "", client_first] = message.splitn(3, ',').collect::<Vec<_>>()[..] else {
            return Err(malformed());
        };
        let bound_to = match (mechanism, flag, binding) {
            (BOUND, "p=tls-server-end-point", Some(binding)) => binding,
            // `y` says that no binding was offered. If one was, someone in between has removed the
            // offer.
            (PLAIN, "n", _) | (PLAIN, "y", None) => &[],
            _ => {
                return Err(ErrorKind::ProtocolViolation
                    .error("unsupported SASL mechanism or channel binding"));
            }
        };
        let mut attributes = client_first.split(',');
        attributes.next().filter(|name| name.starts_with("n=")).ok_or_else(malformed)?;
        let client_nonce =
            attributes.next().and_then(|nonce| nonce.strip_prefix("r=")).ok_or_else(malformed)?;
        let nonce = format!("{client_nonce}{}", BASE64.encode(rand::random::<[u8; 18]>()));
        let channel = BASE64.encode([flag.as_bytes(), b",,", bound_to].concat());
        Ok(Self {
            challenge: format!(
                "r={nonce},s={},i={}",
                BASE64.encode(&verifier.salt),
                verifier.iterations
            ),
            expected_start: format!("c={channel},r={nonce},"),
            client_first: client_first.to_owned(),
            verifier,
        })
    }

    pub fn challenge(&self) -> &str {
        &self.challenge
    }

    /// The server's own proof, or `None` if the client's is wrong.
    pub fn finish(self, message: &str) -> Result<Option<String>> {
        let (without_proof, proof) = message.rsplit_once(",p=").ok_or_else(malformed)?;
        let proof =
            BASE64.decode(proof).ok().filter(|proof| proof.len() == 32).ok_or_else(malformed)?;
        let transcript = format!("{},{},{without_proof}", self.client_first, self.challenge);
        let signature = sign(&self.verifier.stored_key, transcript.as_bytes());
        let client_key: Vec<u8> =
            proof.iter().zip(signature).map(|(proof, signature)| proof ^ signature).collect();
        // Every byte is compared, so that the time taken tells nothing.
        let difference = hash(&client_key)
            .iter()
            .zip(&self.verifier.stored_key)
            .fold(0, |sum, (a, b)| sum | (a ^ b));
        let is_right = difference == 0 && message.starts_with(&self.expected_start);
        Ok(is_right.then(|| {
            format!("v={}", BASE64.encode(sign(&self.verifier.server_key, transcript.as_bytes())))
        }))
    }
}

fn malformed() -> Error {
    ErrorKind::ProtocolViolation.error("malformed SCRAM message")
}
