//! Digest authentication (RFC 3261 clause 22, RFC 8760), for both ends.

use md5::{Digest, Md5};

use crate::address::{find, split};
use crate::token;

/// A hash function.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "the names say it")]
pub enum Algorithm {
    Md5,
    Sha256,
}

impl Algorithm {
    fn name(self) -> &'static str {
        match self {
            Self::Md5 => "MD5",
            Self::Sha256 => "SHA-256",
        }
    }

    fn hash(self, parts: &[&str]) -> String {
        let text = parts.join(":");
        match self {
            Self::Md5 => hex::encode(Md5::digest(text)),
            Self::Sha256 => {
                hex::encode(ring::digest::digest(&ring::digest::SHA256, text.as_bytes()))
            }
        }
    }

    /// All that a server needs to keep of a password (HA1).
    pub fn secret(self, login: &str, realm: &str, password: &str) -> String {
        self.hash(&[login, realm, password])
    }

    /// The value of a WWW-Authenticate header.
    pub fn challenge(self, realm: &str, nonce: &str, stale: bool) -> String {
        let (name, stale) = (self.name(), if stale { ", stale=true" } else { "" });
        format!(
            "Digest realm=\"{realm}\", nonce=\"{nonce}\", algorithm={name}, qop=\"auth\"{stale}"
        )
    }
}

/// The fields of a challenge, or of the credentials that answer one.
#[derive(Clone, Copy)]
pub struct Fields<'a>(&'a str);

impl<'a> Fields<'a> {
    /// Reads a header's value, if its scheme is Digest.
    pub fn parse(value: &'a str) -> Option<Self> {
        let (scheme, fields) = value.split_once([' ', '\t'])?;
        scheme.eq_ignore_ascii_case("digest").then_some(Self(fields))
    }

    /// One field.
    pub fn get(self, name: &str) -> Option<&'a str> {
        find(split(self.0, ','), name)
    }

    /// The hash function, if it is one that we have.
    pub fn algorithm(self) -> Option<Algorithm> {
        let name = self.get("algorithm").unwrap_or("MD5");
        [Algorithm::Md5, Algorithm::Sha256]
            .into_iter()
            .find(|it| it.name().eq_ignore_ascii_case(name))
    }

    /// The `response` that these credentials must have, if their maker knew `password`.
    pub fn expected(self, method: &str, password: &str) -> Option<String> {
        let secret = self.algorithm()?.secret(self.get("username")?, self.get("realm")?, password);
        self.expected_from(method, &secret)
    }

    /// The same, from the password's [`secret`](Algorithm::secret).
    pub fn expected_from(self, method: &str, secret: &str) -> Option<String> {
        let (algorithm, nonce) = (self.algorithm()?, self.get("nonce")?);
        let request = algorithm.hash(&[method, self.get("uri")?]);
        Some(match self.get("qop") {
            None => algorithm.hash(&[secret, nonce, &request]),
            Some(qop @ "auth") => {
                let (count, own) = (self.get("nc")?, self.get("cnonce")?);
                algorithm.hash(&[secret, nonce, count, own, qop, &request])
            }
            Some(_) => return None,
        })
    }

    /// The credentials that answer this challenge for one request.
    pub fn answer(self, method: &str, uri: &str, login: &str, password: &str) -> Option<String> {
        let (realm, nonce, name) =
            (self.get("realm")?, self.get("nonce")?, self.algorithm()?.name());
        let mut fields = format!(
            "username=\"{login}\", realm=\"{realm}\", nonce=\"{nonce}\", uri=\"{uri}\", algorithm={name}"
        );
        fields.extend(self.get("opaque").map(|opaque| format!(", opaque=\"{opaque}\"")));
        fields.extend(
            self.get("qop").map(|_| format!(", qop=auth, nc=00000001, cnonce=\"{}\"", token())),
        );
        let response = Fields(&fields).expected(method, password)?;
        Some(format!("Digest {fields}, response=\"{response}\""))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_algorithms_give_the_responses_of_rfc_7616_clause_3_9_1() {
        let expected = |algorithm: &str| {
            let header = format!(
                "Digest username=\"Mufasa\", realm=\"http-auth@example.org\", uri=\"/dir/index.html\", \
                 algorithm={algorithm}, nonce=\"7ypf/xlj9XXwfDPEoM4URrv/xwf94BcCAzFZH4GiTo0v\", \
                 nc=00000001, cnonce=\"f2/wE4q74E6zIJEtWaHKaf5wv/H5QzzpXusqGemxURZJ\", qop=auth"
            );
            Fields::parse(&header).unwrap().expected("GET", "Circle of Life").unwrap()
        };
        assert_eq!(expected("MD5"), "8ca523f5e9506fed4657c9700eebdbec");
        assert_eq!(
            expected("SHA-256"),
            "753927fa0e85d155564e2e272a28d1802ca10daf4496794697cf8db5856cb6c1"
        );
    }
}
