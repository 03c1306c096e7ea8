//! Loads the server's certificate and key. A pair that cannot be used is an error, never a fall
//! back to plain text.

use std::fmt::Display;
use std::path::Path;
use std::sync::Arc;

use ring::digest;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::{ServerConfig, crypto};

use crate::error::{Error, ErrorKind, Result};

pub struct Tls {
    pub config: Arc<ServerConfig>,
    /// What SCRAM binds a login to (RFC 5929). `None` if the certificate's signature names no hash.
    pub binding: Option<Vec<u8>>,
}

impl Tls {
    /// Both files are PEM. The first holds the chain, with the server's own certificate first.
    pub fn load(certificate: &Path, key: &Path) -> Result<Self> {
        let chain: Vec<_> = CertificateDer::pem_file_iter(certificate)
            .and_then(Iterator::collect)
            .map_err(|error| unusable("certificate", certificate, &error))?;
        let own = chain
            .first()
            .ok_or_else(|| unusable("certificate", certificate, &"it holds no PEM certificate"))?;
        let binding =
            signature_hash(own).map(|algorithm| digest::digest(algorithm, own).as_ref().to_vec());
        let private =
            PrivateKeyDer::from_pem_file(key).map_err(|error| unusable("key", key, &error))?;
        #[allow(
            deprecated,
            reason = "ring lacks post-quantum key exchange, but is the provider that is already built"
        )]
        let provider = Arc::new(crypto::ring::default_provider());
        let mut config = ServerConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()
            .and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, private))
            .map_err(|error| unusable("certificate", certificate, &error))?;
        config.alpn_protocols = vec![b"postgresql".to_vec()];
        Ok(Self { config: Arc::new(config), binding })
    }
}

fn unusable(what: &str, path: &Path, reason: &dyn Display) -> Error {
    ErrorKind::ConfigFileError
        .error(format!("cannot use the TLS {what} {}: {reason}", path.display()))
}

/// The contents of the first DER element, and what follows that element.
fn element(der: &[u8]) -> Option<(&[u8], &[u8])> {
    let [_tag, length, rest @ ..] = der else { return None };
    if *length < 0x80 {
        return rest.split_at_checked(usize::from(*length));
    }
    let (length, rest) = rest.split_at_checked(usize::from(length & 0x7f))?;
    rest.split_at_checked(length.iter().fold(0, |sum, byte| sum << 8 | usize::from(*byte)))
}

/// The hash in a certificate's signature algorithm, with SHA-256 in place of weaker ones.
fn signature_hash(certificate: &[u8]) -> Option<&'static digest::Algorithm> {
    const RSA: &[u8] = b"\x2a\x86\x48\x86\xf7\x0d\x01\x01";
    const ECDSA: &[u8] = b"\x2a\x86\x48\xce\x3d\x04\x03";
    let (_signed_part, rest) = element(element(certificate)?.0)?;
    let (identifier, _) = element(element(rest)?.0)?;
    match identifier.split_last()? {
        (4 | 5 | 11, RSA) | (2, ECDSA) => Some(&digest::SHA256),
        (12, RSA) | (3, ECDSA) => Some(&digest::SHA384),
        (13, RSA) | (4, ECDSA) => Some(&digest::SHA512),
        _ => None,
    }
}
