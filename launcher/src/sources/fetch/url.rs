//! Parsing HTTP and HTTPS URLs, and resolving redirects.

use std::fmt;
use std::net::IpAddr;

use ureq::http::Uri;

use super::error::{FetchError, FetchResult};

/// A parsed HTTP or HTTPS URL, without its fragment.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Url {
    /// Whether the scheme is `https`.
    pub is_secure: bool,
    /// The decoded `NAME:PASSWORD` before the `@`, if the URL has that part.
    pub login: Option<Vec<u8>>,
    /// The host in lower case, with the port if the URL has one.
    pub authority: String,
    /// The path, followed by the query.
    path: String,
}

impl Url {
    pub fn parse(text: &str) -> FetchResult<Self> {
        let text = text
            .split('#')
            .next()
            .unwrap_or_default()
            .trim()
            .replace(' ', "%20");
        let uri: Uri = text
            .parse()
            .map_err(|_| FetchError::permanent("the URL is not valid"))?;
        let (Some(scheme @ ("http" | "https")), Some(authority)) =
            (uri.scheme_str(), uri.authority())
        else {
            return Err(FetchError::permanent(
                "the URL does not start with https:// or http://",
            ));
        };
        let (login, authority) = match authority.as_str().rsplit_once('@') {
            Some((login, authority)) => (Some(decode(login)), authority),
            None => (None, authority.as_str()),
        };
        let after_address = authority.rsplit(']').next().unwrap_or(authority);
        if after_address
            .split_once(':')
            .is_some_and(|(_, port)| port.parse::<u16>().is_err())
        {
            return Err(FetchError::permanent(
                "its port is no number; in a password, write / as %2F",
            ));
        }
        let query = uri.query().map(|query| format!("?{query}"));
        Ok(Self {
            is_secure: scheme == "https",
            login,
            authority: authority.to_lowercase(),
            path: format!("{}{}", uri.path(), query.unwrap_or_default()),
        })
    }

    /// Returns the target of a redirect from this URL to `location`, which may be relative.
    pub fn join(&self, location: &str) -> FetchResult<Self> {
        let before_query = location.split('?').next().unwrap_or_default();
        let here = self.path.split('?').next().unwrap_or_default();
        let directory = &here[..here.rfind('/').map_or(0, |slash| slash + 1)];
        let origin = self.origin();
        Self::parse(&if before_query.contains("://") {
            location.into()
        } else if location.starts_with("//") {
            format!("{}:{location}", self.scheme())
        } else if location.starts_with('/') {
            format!("{origin}{location}")
        } else if before_query.is_empty() {
            format!("{origin}{here}{location}")
        } else {
            format!("{origin}{directory}{location}")
        })
    }

    fn scheme(&self) -> &'static str {
        if self.is_secure { "https" } else { "http" }
    }

    /// Returns the scheme, the host and any port, as in `https://example.org:8443`.
    pub fn origin(&self) -> String {
        format!("{}://{}", self.scheme(), self.authority)
    }

    /// Returns the host, without the port and without the brackets of an IPv6 address.
    pub fn host(&self) -> &str {
        match self.authority.strip_prefix('[') {
            Some(address) => address.split(']').next(),
            None => self.authority.split(':').next(),
        }
        .unwrap_or_default()
    }

    pub fn is_loopback(&self) -> bool {
        self.host() == "localhost"
            || self
                .host()
                .parse::<IpAddr>()
                .is_ok_and(|address| address.is_loopback())
    }

    /// Returns the URL as text for the request, without the `NAME:PASSWORD@` part.
    pub fn whole(&self) -> String {
        format!("{}{}", self.origin(), self.path)
    }
}

/// Shows only the host and port, since the path and query may hold a secret such as a signature.
impl fmt::Display for Url {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.authority)
    }
}

/// Decodes percent-encoding: replaces each `%XX` with its byte.
fn decode(text: &str) -> Vec<u8> {
    let mut pieces = text.split('%');
    let mut bytes = pieces.next().unwrap_or_default().as_bytes().to_vec();
    for piece in pieces {
        match piece
            .get(..2)
            .and_then(|digits| u8::from_str_radix(digits, 16).ok())
        {
            Some(byte) => bytes.extend([&[byte], &piece.as_bytes()[2..]].concat()),
            None => bytes.extend(format!("%{piece}").bytes()),
        }
    }
    bytes
}

#[cfg(test)]
mod tests {
    use super::*;

    fn url(text: &str) -> Url {
        Url::parse(text).ok().unwrap()
    }

    #[test]
    fn a_redirect_may_be_relative() {
        let base = url("https://a.test:1/b/c?d=/e");
        for (location, expected) in [
            ("http://x.test/y?z=https://q", "http://x.test/y?z=https://q"),
            ("//x.test/y", "https://x.test/y"),
            ("/y?to=https://q", "https://a.test:1/y?to=https://q"),
            ("y", "https://a.test:1/b/y"),
            ("?y", "https://a.test:1/b/c?y"),
        ] {
            assert_eq!(base.join(location).ok().unwrap().whole(), expected);
        }
    }

    #[test]
    fn only_the_host_says_what_is_loopback() {
        for text in [
            "http://localhost:1",
            "http://127.8.0.1/a",
            "http://[::1]:5000/",
        ] {
            assert!(url(text).is_loopback(), "{text}");
        }
        for text in [
            "http://localhost@a.test/",
            "http://127.0.0.1.a.test",
            "http://a.test/localhost",
        ] {
            assert!(!url(text).is_loopback(), "{text}");
        }
    }

    #[test]
    fn a_login_is_decoded_and_kept_out_of_the_address() {
        let parsed = url("https://me:p%40ss@a.test/b#sha256=0");
        assert_eq!(parsed.login.as_deref(), Some(&b"me:p@ss"[..]));
        assert_eq!(parsed.whole(), "https://a.test/b");
    }
}
