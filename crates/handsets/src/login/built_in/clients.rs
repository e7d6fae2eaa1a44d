//! The apps that may ask for a login, and where each may have its code sent.

use std::str::FromStr;

use url::{Host, Url};

/// One app with one redirect URI, as `ID=URI`.
#[derive(Clone, Debug)]
pub struct Client {
    pub(super) id: String,
    redirect: Url,
}

impl FromStr for Client {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let read = || {
            let (id, redirect) = text.trim().split_once('=').filter(|(id, _)| !id.is_empty())?;
            let redirect = Url::parse(redirect).ok().filter(|url| url.fragment().is_none())?;
            Some(Self { id: id.into(), redirect })
        };
        read().ok_or(
            "expected a client ID and its redirect URI, like radio-app=com.example.radio:/login",
        )
    }
}

impl Client {
    /// An app that listens on loopback may choose its port (RFC 8252 clause 7.3). All else must match.
    pub(super) fn allows(&self, redirect: &Url) -> bool {
        let mut own = self.redirect.clone();
        let is_loopback = match own.host() {
            Some(Host::Ipv4(ip)) => ip.is_loopback(),
            Some(Host::Ipv6(ip)) => ip.is_loopback(),
            _ => false,
        };
        if is_loopback {
            let _ = own.set_port(redirect.port());
        }
        own == *redirect
    }
}
