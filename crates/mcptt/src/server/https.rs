//! The certificate of `--http-cert`, which is read again when its files change.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Weak};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use parking_lot::RwLock;
use rustls::ServerConfig;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::{ClientHello, ResolvesServerCert};
use rustls::sign::CertifiedKey;
use tracing::{info, warn};

use super::process::read;

const CHECK_EVERY: Duration = Duration::from_millis(500);

#[derive(Debug)]
struct Current(RwLock<Arc<CertifiedKey>>);

impl ResolvesServerCert for Current {
    fn resolve(&self, _: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        Some(self.0.read().clone())
    }
}

/// Reads the files now, and then on a thread for as long as the result is in use.
pub(super) fn follow(chain: &Path, key: &Path) -> Result<ServerConfig> {
    let paths = [chain.to_owned(), key.to_owned()];
    let current = Arc::new(Current(load(&paths)?.into()));
    let watched = Arc::downgrade(&current);
    std::thread::Builder::new()
        .name("certificate".into())
        .spawn(move || watch(&paths, &watched))?;
    let builder = ServerConfig::builder_with_provider(mcptt_ua::Tls::provider());
    Ok(builder
        .with_safe_default_protocol_versions()?
        .with_no_client_auth()
        .with_cert_resolver(current))
}

fn watch(paths: &[PathBuf; 2], current: &Weak<Current>) {
    let mut failures = 0;
    while let Some(current) = current.upgrade() {
        match load(paths) {
            Ok(loaded) => {
                failures = 0;
                if loaded.cert != current.0.read().cert {
                    *current.0.write() = loaded;
                    info!("read the new --http-cert");
                }
            }
            Err(error) => {
                // At the first, one file may have been replaced and the other not yet.
                failures += 1u64;
                if failures == 2 {
                    warn!("{error:#}; the former certificate stays in use");
                }
            }
        }
        std::thread::sleep(CHECK_EVERY);
    }
}

fn load([chain, key]: &[PathBuf; 2]) -> Result<Arc<CertifiedKey>> {
    let (chain, key) = (read("--http-cert", chain)?, read("--http-key", key)?);
    let chain: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(&chain).collect();
    let chain = chain.unwrap_or_default();
    ensure!(!chain.is_empty(), "--http-cert: expected PEM certificates");
    let key =
        PrivateKeyDer::from_pem_slice(&key).context("--http-key: expected a PEM private key")?;
    let pair = CertifiedKey::from_der(chain, key, &mcptt_ua::Tls::provider());
    Ok(pair.context("--http-cert and --http-key are not a pair")?.into())
}
