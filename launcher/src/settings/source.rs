//! Parses the value of `-kernel`, `-modules` or `-root` into the places that it names.

use std::ffi::OsStr;
use std::fmt;
use std::path::PathBuf;

/// Where a kernel, its modules or a root file system come from.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Source {
    Path(PathBuf),
    /// `debian:SUITE` or `apt:PACKAGE`.
    Package(String),
    Url(String),
    /// The reference of a container image, without its `oci:` prefix.
    Image(String),
}

impl Source {
    /// Parses `name`. The result has one source, unless `name` is a comma-separated list of URLs.
    pub fn list(name: &OsStr) -> Vec<Self> {
        let text = name.to_string_lossy();
        if text.starts_with("debian:") || text.starts_with("apt:") {
            return vec![Self::Package(text.into())];
        }
        if let Some(reference) = text.strip_prefix("oci:") {
            return vec![Self::Image(reference.trim_start_matches("//").into())];
        }
        if !is_url(&text) {
            return vec![Self::Path(name.into())];
        }
        let mut urls: Vec<String> = Vec::new();
        for part in text.split(',') {
            match urls.last_mut() {
                Some(url) if !is_url(part.trim_start()) => *url += &format!(",{part}"),
                _ => urls.push(part.trim_start().into()),
            }
        }
        urls.into_iter().map(Self::Url).collect()
    }

    pub fn is_path(name: &OsStr) -> bool {
        matches!(Self::list(name)[..], [Self::Path(_)])
    }

    /// Returns `name` for use in a message, without any credentials or query in it.
    pub fn redacted(name: &OsStr) -> String {
        let parts: Vec<String> = Self::list(name).iter().map(Self::to_string).collect();
        parts.join(",")
    }
}

/// Omits a URL's credentials and query, since they may be secrets.
impl fmt::Display for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Path(path) => path.display().fmt(f),
            Self::Package(name) => f.write_str(name),
            Self::Image(reference) => match reference.split_once('/') {
                Some((host, rest)) => write!(f, "oci:{}/{rest}", without_credentials(host)),
                None => write!(f, "oci:{reference}"),
            },
            Self::Url(url) => {
                let (scheme, rest) = url.split_once("://").unwrap_or_default();
                let rest = without_unescaped_credentials(rest);
                let (host, path) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
                let location = format!("{}{path}", without_credentials(host));
                write!(
                    f,
                    "{scheme}://{}",
                    location.split(['?', '#']).next().unwrap_or_default()
                )
            }
        }
    }
}

/// Removes `USER:PASSWORD@` from a URL whose password contains an unescaped `/`. `rest` is the part
/// of the URL after `://`. In such a URL, the text before the first slash looks like `HOST:PORT`
/// with a port that is not a number, which is how the case is detected.
fn without_unescaped_credentials(rest: &str) -> &str {
    let host = without_credentials(rest.split('/').next().unwrap_or(rest));
    let after_address = host.rsplit(']').next().unwrap_or(host);
    match after_address.split_once(':') {
        Some((_, port)) if port.parse::<u16>().is_err() => without_credentials(rest),
        _ => rest,
    }
}

fn without_credentials(host: &str) -> &str {
    host.rsplit('@').next().unwrap_or(host)
}

fn is_url(text: &str) -> bool {
    text.split_once("://").is_some_and(|(scheme, _)| {
        !scheme.is_empty() && scheme.bytes().all(|letter| letter.is_ascii_alphanumeric())
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_comma_separates_sources_only_before_another_url() {
        let urls = ["https://h/a,b", "https://h/c"].map(|url| Source::Url(url.into()));
        assert_eq!(Source::list("https://h/a,b, https://h/c".as_ref()), urls);
        assert!(Source::is_path("a,b:c".as_ref()));
    }

    #[test]
    fn messages_omit_credentials_and_queries() {
        for url in [
            "https://user:secret@host/file",
            "https://user:sec/ret@host/file",
            "https://host/file?token=secret",
        ] {
            assert_eq!(Source::redacted(url.as_ref()), "https://host/file");
        }
    }
}
