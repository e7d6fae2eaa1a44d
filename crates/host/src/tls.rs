//! The cryptography and the certificates for any use of TLS.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Weak};
use std::time::Duration;

use parking_lot::RwLock;
use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::{ClientHello, ResolvesServerCert};
use rustls::sign::CertifiedKey;
use rustls::{
    ClientConfig, ConfigBuilder, RootCertStore, ServerConfig, SupportedProtocolVersion,
    WantsVerifier,
};
use tracing::{info, warn};

const CHECK_EVERY: Duration = Duration::from_millis(500);

/// The versions of TLS that one end speaks.
pub type Versions = &'static [&'static SupportedProtocolVersion];

/// The cryptography.
#[expect(deprecated, reason = "it has no post-quantum key exchange, but needs only a C compiler")]
pub fn provider() -> Arc<CryptoProvider> {
    rustls::crypto::ring::default_provider().into()
}

/// The certificates in `pem`, of which there is at least one.
pub fn certificates(pem: &[u8]) -> Result<Vec<CertificateDer<'static>>, String> {
    let all: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(pem).collect();
    all.ok().filter(|all| !all.is_empty()).ok_or_else(|| "expected PEM certificates".into())
}

/// A PEM certificate chain, with its PEM private key.
pub fn certified_key(chain: &[u8], key: &[u8]) -> Result<CertifiedKey, String> {
    let chain = certificates(chain)?;
    let key = PrivateKeyDer::from_pem_slice(key).map_err(|_| "expected a PEM private key")?;
    CertifiedKey::from_der(chain, key, &provider())
        .map_err(|error| format!("the certificate and the key are not a pair: {error}"))
}

/// A client that has yet to be told whom to trust.
pub fn client(versions: Versions) -> ConfigBuilder<ClientConfig, WantsVerifier> {
    let builder = ClientConfig::builder_with_provider(provider());
    builder.with_protocol_versions(versions).expect("ring has every version")
}

/// A client of servers whose certificates chain to the PEM certificates `ca`.
pub fn client_trusting(versions: Versions, ca: &[u8]) -> Result<ClientConfig, String> {
    let mut roots = RootCertStore::empty();
    match roots.add_parsable_certificates(certificates(ca)?) {
        (0, _) => Err("none of its certificates can be read".into()),
        _ => Ok(client(versions).with_root_certificates(roots).with_no_client_auth()),
    }
}

/// A server that shows `key`.
pub fn server(versions: Versions, key: CertifiedKey) -> ServerConfig {
    showing(versions, Arc::new(Shown(RwLock::new(key.into()))))
}

/// A server that shows what is in these PEM files, which are read again for as long as it is in use.
pub fn server_following(chain: &Path, key: &Path) -> std::io::Result<ServerConfig> {
    let paths = [chain.to_owned(), key.to_owned()];
    let shown = Arc::new(Shown(load(&paths).map_err(std::io::Error::other)?.into()));
    let watched = Arc::downgrade(&shown);
    crate::threads::spawn("certificate", move || watch(&paths, &watched))?;
    Ok(showing(rustls::DEFAULT_VERSIONS, shown))
}

#[derive(Debug)]
struct Shown(RwLock<Arc<CertifiedKey>>);

impl ResolvesServerCert for Shown {
    fn resolve(&self, _: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        Some(self.0.read().clone())
    }
}

fn showing(versions: Versions, shown: Arc<Shown>) -> ServerConfig {
    let builder = ServerConfig::builder_with_provider(provider()).with_protocol_versions(versions);
    builder.expect("ring has every version").with_no_client_auth().with_cert_resolver(shown)
}

fn watch(paths: &[PathBuf; 2], shown: &Weak<Shown>) {
    let (mut failures, path) = (0u64, paths[0].display());
    while let Some(shown) = shown.upgrade() {
        let loaded = load(paths);
        failures = if loaded.is_ok() { 0 } else { failures + 1 };
        match loaded {
            Ok(loaded) if loaded.cert != shown.0.read().cert => {
                *shown.0.write() = loaded;
                info!(%path, "read the new certificate");
            }
            // At the first, one file may have been replaced and the other not yet.
            Err(why) if failures == 2 => warn!(%path, "{why}; the former certificate stays in use"),
            _ => {}
        }
        std::thread::sleep(CHECK_EVERY);
    }
}

fn load([chain, key]: &[PathBuf; 2]) -> Result<Arc<CertifiedKey>, String> {
    let read = |path: &Path| std::fs::read(path).map_err(|it| format!("{}: {it}", path.display()));
    certified_key(&read(chain)?, &read(key)?).map(Arc::new)
}
