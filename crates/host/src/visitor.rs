//! Where an HTTP request comes from, and by what way.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::sync::Arc;

use actix_web::HttpRequest;
use actix_web::http::Version;
use actix_web::http::header::{self, AsHeaderName};
use actix_web::http::uri::Authority;
use ipnet::IpNet;

const FORWARDED_FOR: &str = "x-forwarded-for";
/// The accounts that Linux distributions give to services, with root and `nobody`.
const SERVICE_ACCOUNTS: [std::ops::RangeInclusive<u32>; 2] = [0..=999, 65_534..=65_534];

/// The networks of `--trusted-proxy`. A server has them as its application data.
#[derive(Clone, Default)]
pub struct TrustedProxies(pub Arc<[IpNet]>);

/// The URL at which radios reach this server, if the operator has given one.
#[derive(Clone)]
pub struct PublicUrl(pub Option<Arc<str>>);

impl PublicUrl {
    /// That URL, or else the one by which `request` came.
    pub fn for_request(&self, request: &HttpRequest) -> String {
        if let Some(url) = &self.0 {
            return url.to_string();
        }
        let connection = request.connection_info();
        let scheme = if connection.scheme() == "https" { "https" } else { "http" };
        let host = connection.host();
        let is_host = host.len() <= 260 && !host.contains('@') && host.parse::<Authority>().is_ok();
        format!("{scheme}://{}", if is_host { host } else { request.app_config().host() })
    }
}

/// The sender of a request.
#[derive(Clone, Copy)]
pub struct Visitor<'a>(pub &'a HttpRequest);

impl<'a> Visitor<'a> {
    /// Its own address. Each proxy adds the one that it sees to `X-Forwarded-For`, so that is believed
    /// from the end, for as long as a trusted proxy has written it.
    pub fn address(self) -> IpAddr {
        let lists = self.0.headers().get_all(FORWARDED_FOR).map(|it| it.to_str().unwrap_or("?"));
        let mut address = self.peer();
        for hop in lists.flat_map(|list| list.split(',')).map(str::trim).rev() {
            let with_port = || hop.parse::<SocketAddr>().ok().map(|it| it.ip());
            match hop.parse().ok().or_else(with_port) {
                Some(earlier) if self.trusts(address) => address = earlier.to_canonical(),
                _ => break,
            }
        }
        address
    }

    /// Its bearer token.
    pub fn bearer(self) -> Option<&'a str> {
        let (scheme, token) = self.header(header::AUTHORIZATION)?.split_once(' ')?;
        scheme.eq_ignore_ascii_case("bearer").then(|| token.trim())
    }

    /// What its program calls itself.
    pub fn agent(self) -> &'a str {
        self.header(header::USER_AGENT).unwrap_or_default()
    }

    /// Whether it may bring credentials: by HTTPS, from this host, or through a trusted proxy.
    pub fn is_protected(self) -> bool {
        self.0.app_config().secure() || self.trusts(self.peer())
    }

    /// Whether a page of another site has made the request, with a browser that can reach us.
    pub fn is_from_another_site(self) -> bool {
        let Some(origin) = self.header(header::ORIGIN) else { return false };
        let site = origin.split_once("://").map(|(_, site)| site);
        site.is_none()
            || [self.host(), self.header("x-forwarded-host")].iter().all(|it| *it != site)
    }

    /// Whether nothing shows that it is elsewhere than on this host. Loopback keeps other hosts out,
    /// but not a proxy, nor a web page in the operator's browser, which may have a name of its own
    /// that resolves to loopback.
    pub fn seems_local(self) -> bool {
        let is_local = |authority: Authority| {
            let name = authority.host().trim_matches(['[', ']']);
            name.eq_ignore_ascii_case("localhost") || name.parse::<IpAddr>().is_ok()
        };
        let forwards = |name: &str| {
            name.starts_with("x-forwarded-") || ["forwarded", "x-real-ip", "via"].contains(&name)
        };
        self.trusts(self.peer())
            && !self.0.headers().keys().any(|name| forwards(name.as_str()))
            && self.host().is_none_or(|host| host.parse().is_ok_and(is_local))
            && !self.is_from_another_site()
    }

    /// The same, and it is no other service on this host either. That is how nginx is known, which
    /// adds no header unless it is told to, and by default speaks HTTP/1.0. It is too slow to ask of every request.
    pub fn is_local_person(self) -> bool {
        let is_service = |account: u32| {
            account != rustix::process::geteuid().as_raw()
                && SERVICE_ACCOUNTS.iter().any(|range| range.contains(&account))
        };
        self.seems_local()
            && self.0.version() != Version::HTTP_10
            && !self.account().is_some_and(is_service)
    }

    /// Whose socket the other end of the connection is, if it is on this host.
    fn account(self) -> Option<u32> {
        let canonical = |it: SocketAddr| (it.ip().to_canonical(), it.port());
        let peer = canonical(self.0.peer_addr()?);
        let own_port = self.0.app_config().local_addr().port();
        let mut sockets = [procfs::net::tcp, procfs::net::tcp6]
            .into_iter()
            .flat_map(|read| read().unwrap_or_default());
        let found = sockets
            .find(|it| canonical(it.local_address) == peer && it.remote_address.port() == own_port);
        found.map(|socket| socket.uid)
    }

    fn peer(self) -> IpAddr {
        self.0.peer_addr().map_or(Ipv4Addr::UNSPECIFIED.into(), |it| it.ip().to_canonical())
    }

    fn trusts(self, ip: IpAddr) -> bool {
        let proxies = self.0.app_data::<TrustedProxies>();
        ip.is_loopback() || proxies.is_some_and(|it| it.0.iter().any(|net| net.contains(&ip)))
    }

    /// HTTP/2 has it in place of the header.
    fn host(self) -> Option<&'a str> {
        self.header(header::HOST).or(self.0.uri().authority().map(Authority::as_str))
    }

    fn header(self, name: impl AsHeaderName) -> Option<&'a str> {
        self.0.headers().get(name).map(|value| value.to_str().unwrap_or("?"))
    }
}

#[cfg(test)]
mod tests {
    use actix_web::test::TestRequest;

    use super::*;

    #[test]
    fn forwarded_addresses_are_believed_only_from_trusted_proxies() {
        for (peer, forwarded, address, is_protected) in [
            ("192.0.2.1", "198.51.100.1", "192.0.2.1", false),
            ("127.0.0.1", "198.51.100.1", "198.51.100.1", true),
            ("::ffff:10.0.0.1", "203.0.113.9, 198.51.100.1:4000", "198.51.100.1", true),
            ("127.0.0.1", "203.0.113.9, 2001:db8::1,10.0.0.2", "2001:db8::1", true),
            ("10.0.0.1", "198.51.100.1, unknown", "10.0.0.1", true),
        ] {
            let request = TestRequest::default()
                .app_data(TrustedProxies(["10.0.0.0/24".parse().unwrap()].into()))
                .peer_addr(SocketAddr::new(peer.parse().unwrap(), 1))
                .insert_header((FORWARDED_FOR, forwarded))
                .to_http_request();
            let visitor = Visitor(&request);
            assert_eq!(
                (&*visitor.address().to_string(), visitor.is_protected()),
                (address, is_protected)
            );
            assert!(!visitor.seems_local());
        }
    }
}
