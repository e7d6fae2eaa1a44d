//! Where Redis is: one server, or whichever its Sentinels name.

use redis::{Client, ConnectionAddr, ConnectionInfo, IntoConnectionInfo, TlsCertificates};

use crate::store::StoreError;

const SENTINEL_PORT: u16 = 26379;

/// A parsed `--redis` URL. It holds passwords, so it has no `Debug`.
pub(super) struct Address {
    /// The server. With Sentinels, only its credentials, database and use of TLS count.
    pub(super) server: ConnectionInfo,
    /// The master's name, and the Sentinels that know it.
    pub(super) sentinels: Option<(String, Vec<ConnectionInfo>)>,
    ca: Option<Vec<u8>>,
}

impl Address {
    /// Reads `redis[s]://…`, or `redis[s]+sentinel://[user:password@]host[:port],…/master[/db]`,
    /// which may end in `?sentinel_password=…`.
    pub(super) fn parse(url: &str, ca: Option<Vec<u8>>) -> Result<Self, StoreError> {
        let Some((scheme, rest)) = url.split_once("+sentinel://") else {
            return Ok(Self { server: info(url)?, sentinels: None, ca });
        };
        let (rest, query) = rest.split_once('?').unwrap_or((rest, ""));
        let (authority, path) = rest.split_once('/').unwrap_or((rest, ""));
        let (credentials, hosts) = authority.split_at(authority.rfind('@').map_or(0, |at| at + 1));
        let (master, db) = path.split_once('/').unwrap_or((path, "0"));
        let sentinel_credentials = match query.split_once('=') {
            Some(("sentinel_password", password)) => format!(":{password}@"),
            None if query.is_empty() => String::new(),
            _ => return Err(StoreError("the only query parameter is sentinel_password".into())),
        };
        if master.is_empty() {
            return Err(StoreError("a Sentinel URL ends in the master's name".into()));
        }
        let sentinel = |host: &str| {
            let has_port = host.rsplit_once(':').is_some_and(|(_, port)| !port.ends_with(']'));
            let port = if has_port { String::new() } else { format!(":{SENTINEL_PORT}") };
            info(&format!("{scheme}://{sentinel_credentials}{host}{port}"))
        };
        let sentinels = hosts.split(',').map(sentinel).collect::<Result<_, _>>()?;
        let server = info(&format!("{scheme}://{credentials}localhost/{db}"))?;
        Ok(Self { server, sentinels: Some((master.to_owned(), sentinels)), ca })
    }

    /// The server's settings, at the address that a Sentinel gave.
    pub(super) fn server_at(&self, host: String, port: u16) -> ConnectionInfo {
        let address = match self.server.addr().clone() {
            ConnectionAddr::TcpTls { insecure, tls_params, .. } => {
                ConnectionAddr::TcpTls { host, port, insecure, tls_params }
            }
            _ => ConnectionAddr::Tcp(host, port),
        };
        self.server.clone().set_addr(address)
    }

    pub(super) fn client(&self, info: ConnectionInfo) -> redis::RedisResult<Client> {
        let tcp = info.tcp_settings().clone().set_nodelay(true);
        let info = info.set_tcp_settings(tcp);
        match self.ca.clone() {
            None => Client::open(info),
            root_cert => {
                Client::build_with_tls(info, TlsCertificates { client_tls: None, root_cert })
            }
        }
    }
}

fn info(url: &str) -> Result<ConnectionInfo, StoreError> {
    // The library's message is not passed on, in case it quotes the password.
    url.into_connection_info().map_err(|_| {
        StoreError("expected redis://, rediss://, redis+sentinel:// or rediss+sentinel://".into())
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sentinel_url_keeps_the_two_passwords_apart() {
        let url = "redis+sentinel://app:p%40ss@one,[::1],two:5000/floor/3?sentinel_password=watch";
        let address = Address::parse(url, None).unwrap();
        let (master, sentinels) = address.sentinels.as_ref().unwrap();
        let hosts: Vec<_> = sentinels.iter().map(|info| info.addr().to_string()).collect();
        assert_eq!(
            (master.as_str(), hosts.join(" ").as_str()),
            ("floor", "one:26379 ::1:26379 two:5000")
        );
        assert_eq!(sentinels[0].redis_settings().password(), Some("watch"));
        let server = address.server.redis_settings();
        assert_eq!(
            (server.username(), server.password(), server.db()),
            (Some("app"), Some("p@ss"), 3)
        );
    }

    #[test]
    fn bad_urls_are_refused() {
        for url in ["localhost", "http://x", "redis+sentinel://one", "redis+sentinel://a/m?x=1"] {
            assert!(Address::parse(url, None).is_err(), "{url}");
        }
    }
}
