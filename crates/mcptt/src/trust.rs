//! Whom an HTTPS client trusts.

use std::path::Path;

use anyhow::{Context, Error, Result, ensure};
use mcptt_host::tls;
use ureq::tls::{Certificate, RootCerts, TlsConfig};

/// The certificates in the PEM file `ca`, which `flag` has named; or else the system's.
pub(crate) fn tls_config(flag: &str, ca: Option<&Path>) -> Result<TlsConfig> {
    let roots = match ca {
        Some(path) => {
            let named = || format!("{flag} {}", path.display());
            let pem = std::fs::read(path).with_context(named)?;
            tls::certificates(&pem).map_err(Error::msg).with_context(named)?
        }
        None => rustls_native_certs::load_native_certs().certs,
    };
    let roots: Vec<_> = roots.iter().map(|it| Certificate::from_der(it).to_owned()).collect();
    ensure!(!roots.is_empty(), "there is no certificate to trust: give {flag} a PEM file");
    let config = TlsConfig::builder().root_certs(RootCerts::new_with_certs(&roots));
    Ok(config.unversioned_rustls_crypto_provider(tls::provider()).build())
}
