//! Parsing the name of an OCI image, in Docker's syntax: `[REGISTRY/]REPOSITORY[:TAG][@DIGEST]`.

use super::digest;
use super::error::{FetchError, FetchResult};

pub const DOCKER_HUB: &str = "docker.io";

/// The parsed name of an OCI image, with Docker's defaults filled in.
#[derive(Debug, PartialEq)]
pub struct ImageReference {
    pub registry: String,
    pub repository: String,
    /// The digest if the name has one, and otherwise the tag.
    pub version: String,
}

impl ImageReference {
    pub fn parse(text: &str) -> FetchResult<Self> {
        let (registry, rest) = match text.split_once('/') {
            Some(("index.docker.io" | "registry-1.docker.io", rest)) => (DOCKER_HUB, rest),
            Some((first, rest)) if first == "localhost" || first.contains(['.', ':']) => {
                (first, rest)
            }
            _ => (DOCKER_HUB, text),
        };
        let (name, pinned) = match rest.split_once('@') {
            Some((name, pinned)) => (name, Some(pinned)),
            None => (rest, None),
        };
        let (repository, tag) = name.split_once(':').unwrap_or((name, "latest"));
        let is_valid = is_made_of(registry, ".:-[]")
            && repository
                .split('/')
                .all(|part| is_word(part) && part == part.to_lowercase())
            && is_word(tag)
            && pinned.is_none_or(digest::is_valid);
        if !is_valid {
            return Err(FetchError::permanent(
                "it is not like oci:REGISTRY/NAME:TAG or oci:REGISTRY/NAME@sha256:HEX",
            ));
        }
        let is_official = registry == DOCKER_HUB && !repository.contains('/');
        Ok(Self {
            registry: registry.to_lowercase(),
            repository: format!("{}{repository}", if is_official { "library/" } else { "" }),
            version: pinned.unwrap_or(tag).into(),
        })
    }

    /// Returns the host, and any port, to which requests for this image are sent.
    pub fn server(&self) -> &str {
        if self.registry == DOCKER_HUB {
            "registry-1.docker.io"
        } else {
            &self.registry
        }
    }
}

fn is_word(text: &str) -> bool {
    is_made_of(text, "._-") && !text.starts_with(['.', '-'])
}

/// Whether `text` is not empty, and consists only of ASCII letters, digits and `others`.
fn is_made_of(text: &str, others: &str) -> bool {
    !text.is_empty()
        && text
            .chars()
            .all(|c| c.is_ascii_alphanumeric() || others.contains(c))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_short_name_means_what_it_does_to_docker() {
        let digest = format!("sha256:{}", "0".repeat(64));
        for (text, expected) in [
            ("debian", "docker.io library/debian latest".to_owned()),
            ("a/b:6.1-x", "docker.io a/b 6.1-x".into()),
            ("localhost/a", "localhost a latest".into()),
            ("[::1]:5/a/b/c:d", "[::1]:5 a/b/c d".into()),
            (
                &format!("r.test/a:b@{digest}"),
                format!("r.test a {digest}"),
            ),
        ] {
            let ImageReference {
                registry,
                repository,
                version,
            } = ImageReference::parse(text).ok().unwrap();
            assert_eq!(format!("{registry} {repository} {version}"), expected);
        }
    }

    #[test]
    fn nothing_in_a_name_can_steer_the_request() {
        for text in [
            "",
            "a/../b",
            "a?b",
            "A",
            "a:b/c:d:e",
            "a:",
            "a@sha256:0",
            "u:p@r.test/a",
            "a//b",
        ] {
            assert!(ImageReference::parse(text).is_err(), "{text}");
        }
    }
}
