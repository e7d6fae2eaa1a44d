//! Whom an HTTPS client trusts.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use ureq::tls::{Certificate, PemItem, RootCerts, TlsConfig};

/// The certificates in the PEM file `ca`, which `flag` has named; or else the system's.
pub(crate) fn tls_config(flag: &str, ca: Option<&Path>) -> Result<TlsConfig> {
    let roots: Vec<_> = match ca {
        Some(path) => {
            let pem = std::fs::read(path).with_context(|| format!("{flag} {}", path.display()))?;
            let certificate =
                |item| if let Ok(PemItem::Certificate(it)) = item { Some(it) } else { None };
            ureq::tls::parse_pem(&pem).filter_map(certificate).collect()
        }
        None => {
            let system = rustls_native_certs::load_native_certs().certs;
            system.iter().map(|it| Certificate::from_der(it).to_owned()).collect()
        }
    };
    ensure!(!roots.is_empty(), "there is no certificate to trust: give {flag} a PEM file");
    let config = TlsConfig::builder().root_certs(RootCerts::new_with_certs(&roots));
    Ok(config.unversioned_rustls_crypto_provider(mcptt_ua::Tls::provider()).build())
}
