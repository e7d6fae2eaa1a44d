//! Where Redis is: one server, or whichever its Sentinels name.

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use redis::{Client, ConnectionAddr, ConnectionInfo, IntoConnectionInfo, TlsCertificates};

use crate::store::StoreError;

const SENTINEL_PORT: u16 = 26379;
/// A `%` is taken to start an escape, and the first `:` to end the user's name.
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'%').remove(b':');

/// A parsed `--redis` URL. It holds passwords, so it has no `Debug`.
pub(super) struct Address {
    /// The server. With Sentinels, only its credentials, database and use of TLS count.
    pub(super) server: ConnectionInfo,
    /// The master's name, and the Sentinels that know it.
    pub(super) sentinels: Option<(String, Vec<ConnectionInfo>)>,
    certificates: Option<TlsCertificates>,
}

impl Address {
    /// Reads `redis[s]://…`, or `redis[s]+sentinel://[user:password@]host[:port],…/master[/db]`,
    /// which may end in `?sentinel_username=…&sentinel_password=…`.
    pub(super) fn parse(
        url: &str,
        certificates: Option<TlsCertificates>,
    ) -> Result<Self, StoreError> {
        let Some((scheme, rest)) = url.split_once("+sentinel://") else {
            let url = match url.split_once("://") {
                Some((scheme @ ("redis" | "rediss"), rest)) => {
                    let (credentials, place) = split_credentials(rest);
                    format!("{scheme}://{credentials}{place}")
                }
                _ => url.to_owned(),
            };
            return Ok(Self { server: info(&url)?, sentinels: None, certificates });
        };
        let (rest, query) = rest.split_at(rest.find("?sentinel_").unwrap_or(rest.len()));
        let (credentials, place) = split_credentials(rest);
        let (hosts, path) = place.split_once('/').unwrap_or((place, ""));
        let (master, db) = path.split_once('/').unwrap_or((path, "0"));
        let sentinel_credentials = sentinel_credentials(query).filter(|_| !place.contains('?'));
        let sentinel_credentials = sentinel_credentials.ok_or_else(|| {
            StoreError::Failed(
                "the query parameters are sentinel_username and sentinel_password".into(),
            )
        })?;
        if master.is_empty() {
            return Err(StoreError::Failed("a Sentinel URL ends in the master's name".into()));
        }
        let sentinel = |host: &str| {
            let has_port = host.rsplit_once(':').is_some_and(|(_, port)| !port.ends_with(']'));
            let port = if has_port { String::new() } else { format!(":{SENTINEL_PORT}") };
            info(&format!("{scheme}://{sentinel_credentials}{host}{port}"))
        };
        let sentinels = hosts.split(',').map(sentinel).collect::<Result<_, _>>()?;
        let server = info(&format!("{scheme}://{credentials}localhost/{db}"))?;
        Ok(Self { server, sentinels: Some((master.to_owned(), sentinels)), certificates })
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
        match self.certificates.clone() {
            None => Client::open(info),
            Some(certificates) => Client::build_with_tls(info, certificates),
        }
    }
}

/// The credentials with their `@`, and what follows. Passwords are often pasted in unescaped.
fn split_credentials(rest: &str) -> (String, &str) {
    match rest.rsplit_once('@') {
        Some((credentials, place)) => {
            (format!("{}@", utf8_percent_encode(credentials, ESCAPED)), place)
        }
        None => (String::new(), rest),
    }
}

fn sentinel_credentials(query: &str) -> Option<String> {
    let (mut user, mut password) = (String::new(), None);
    for pair in query.replacen('?', "&", 1).split("&sentinel_").skip(1) {
        match pair.split_once('=')? {
            ("username", name) => user = name.to_owned(),
            ("password", secret) => password = Some(secret.to_owned()),
            _ => return None,
        }
    }
    Some(password.map(|it| split_credentials(&format!("{user}:{it}@")).0).unwrap_or_default())
}

fn info(url: &str) -> Result<ConnectionInfo, StoreError> {
    // The library's message is not passed on, in case it quotes the password.
    url.into_connection_info().map_err(|_| {
        let forms = "redis://, rediss://, redis+sentinel:// or rediss+sentinel://";
        StoreError::Failed(format!("expected {forms}, like redis://:password@10.0.0.5:6379/0"))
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
    fn a_password_works_whether_or_not_it_is_escaped() {
        for given in ["a/b+c=@d?e#f:g", "a%2Fb%2Bc%3D%40d%3Fe%23f%3Ag"] {
            let query = format!("?sentinel_username=watcher&sentinel_password={given}");
            let plain = Address::parse(&format!("redis://:{given}@one/2"), None).unwrap();
            let watched =
                Address::parse(&format!("redis+sentinel://:{given}@one/m{query}"), None).unwrap();
            let sentinel = &watched.sentinels.as_ref().unwrap().1[0];
            for info in [&plain.server, &watched.server, sentinel] {
                assert_eq!(info.redis_settings().password(), Some("a/b+c=@d?e#f:g"));
            }
            assert_eq!(sentinel.redis_settings().username(), Some("watcher"));
        }
    }

    #[test]
    fn bad_urls_are_refused() {
        for url in ["localhost", "http://x", "redis+sentinel://one", "redis+sentinel://a/m?x=1"] {
            assert!(Address::parse(url, None).is_err(), "{url}");
        }
    }
}
