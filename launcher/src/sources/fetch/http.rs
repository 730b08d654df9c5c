//! One request, and the redirects that follow it.

use std::io::{self, Read};
use std::time::Duration;

use base64::Engine;
use ureq::Body;

use super::agent::agent_for;
use super::failure::{Failure, Fetched, Kind};
use super::url::Url;

const MOST_REDIRECTS: usize = 10;
/// A manifest, a configuration or a token. Registries take manifests of this size.
const MOST_DOCUMENT_BYTES: u64 = 4 << 20;

pub struct HttpRequest {
    pub url: Url,
    pub headers: Vec<(&'static str, String)>,
    /// It goes only to the server of `url`, as does the form.
    pub authorization: Option<String>,
    pub query: Vec<(&'static str, String)>,
    /// With one, the request is a POST.
    pub form: Vec<(&'static str, String)>,
}

pub struct Response {
    inner: ureq::http::Response<Body>,
    /// Who has answered, after the redirects.
    pub server: Url,
}

/// The value of an `Authorization` header for `NAME:PASSWORD`.
pub fn basic(login: &[u8]) -> String {
    format!("Basic {}", base64::prelude::BASE64_STANDARD.encode(login))
}

impl HttpRequest {
    pub fn new(url: Url) -> Self {
        Self {
            authorization: url.login.as_deref().map(basic),
            url,
            headers: Vec::new(),
            query: Vec::new(),
            form: Vec::new(),
        }
    }

    /// A server that is overloaded or broken is a failure. Any other status is a response.
    pub fn send(&self) -> Fetched<Response> {
        let mut response = self.send_to(self.url.clone())?;
        for _ in 0..MOST_REDIRECTS {
            match (response.status(), response.header("location")) {
                (301..=303 | 307 | 308, Some(location)) if self.form.is_empty() => {
                    response = self.send_to(response.server.join(location)?)?;
                }
                (408 | 429 | 500..=599, _) => {
                    let seconds = response
                        .header("retry-after")
                        .and_then(|text| text.parse().ok());
                    let kind = Kind::Passing(Duration::from_secs(seconds.unwrap_or(0)));
                    return Err(Failure::new(kind, response.summary()));
                }
                _ => return Ok(response),
            }
        }
        Err(Failure::lasting(format!(
            "it redirects more than {MOST_REDIRECTS} times"
        )))
    }

    /// Follows no redirect, and takes any status.
    pub fn send_to(&self, server: Url) -> Fetched<Response> {
        if !server.is_secure && !server.is_loopback() {
            let failure = Failure::lasting(format!(
                "{server} is named with plain HTTP, which only loopback may use"
            ));
            return Err(failure.with_remedy("use https://"));
        }
        let agent = agent_for(&server)?;
        let sent = if self.form.is_empty() {
            self.fill(agent.get(server.whole()), &server).call()
        } else {
            self.fill(agent.post(server.whole()), &server)
                .send_form(self.form.clone())
        };
        match sent {
            Ok(inner) => Ok(Response { inner, server }),
            Err(error) => Err(explain(error, &server)),
        }
    }

    fn fill<B>(
        &self,
        mut request: ureq::RequestBuilder<B>,
        server: &Url,
    ) -> ureq::RequestBuilder<B> {
        for (name, value) in &self.headers {
            request = request.header(*name, value);
        }
        if let Some(authorization) = &self.authorization
            && server.origin() == self.url.origin()
        {
            request = request.header("authorization", authorization);
        }
        if *server == self.url {
            request = request.query_pairs(self.query.clone());
        }
        request
    }
}

impl Response {
    pub fn status(&self) -> u16 {
        self.inner.status().as_u16()
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers(name).next()
    }

    pub fn headers(&self, name: &str) -> impl Iterator<Item = &str> + use<'_> {
        self.inner
            .headers()
            .get_all(name)
            .iter()
            .filter_map(|value| value.to_str().ok())
    }

    /// Whether `Content-Length` or chunked encoding marks the end of the body, so that a cut
    /// connection is noticed. HTTP/1.0 has no chunked encoding.
    pub fn has_delimited_body(&self) -> bool {
        let is_chunked = self
            .header("transfer-encoding")
            .into_iter()
            .flat_map(|list| list.split(','))
            .any(|coding| coding.trim().eq_ignore_ascii_case("chunked"));
        self.inner.body().content_length().is_some()
            || (is_chunked && self.inner.version() != ureq::http::Version::HTTP_10)
    }

    /// Such as `example.org answers 404 Not Found`. A server's own words could repeat a secret.
    pub fn summary(&self) -> String {
        format!("{} answers {}", self.server, self.inner.status())
    }

    pub fn require_success(self) -> Fetched<Self> {
        if self.status() != 200 {
            return Err(Failure::lasting(self.summary()));
        }
        Ok(self)
    }

    /// Hands each piece of the body to `take`.
    pub fn read(&mut self, take: &mut dyn FnMut(&[u8]) -> Fetched<()>) -> Fetched<()> {
        let mut body = self.inner.body_mut().as_reader();
        let mut buffer = vec![0; 1 << 16];
        let mut is_first = true;
        loop {
            let count = body
                .read(&mut buffer)
                .map_err(|cause| explain(cause.into(), &self.server))?;
            if is_first && is_html(&buffer[..count]) {
                let cause = format!(
                    "{} answers with an HTML page, and not with the file",
                    self.server
                );
                return Err(Failure::lasting(cause)
                    .with_remedy("check the address, and whether it needs a login"));
            }
            if count == 0 {
                return Ok(());
            }
            is_first = false;
            take(&buffer[..count])?;
        }
    }

    /// The whole of a small body.
    pub fn document(&mut self) -> Fetched<Vec<u8>> {
        let mut bytes: Vec<u8> = Vec::new();
        self.read(&mut |piece| {
            bytes.extend(piece);
            if bytes.len() as u64 > MOST_DOCUMENT_BYTES {
                let most = MOST_DOCUMENT_BYTES >> 20;
                return Err(Failure::lasting(format!(
                    "a manifest or a token is larger than {most} MiB"
                )));
            }
            Ok(())
        })?;
        Ok(bytes)
    }
}

fn is_html(start: &[u8]) -> bool {
    let text = String::from_utf8_lossy(&start[..start.len().min(256)]).to_lowercase();
    let text = text.trim_start_matches(|c: char| c.is_whitespace() || c == '\u{feff}');
    ["<!doctype html", "<html", "<head", "<body", "<!--"]
        .iter()
        .any(|tag| text.starts_with(tag))
}

fn explain(error: ureq::Error, server: &Url) -> Failure {
    use io::ErrorKind::{ConnectionAborted, ConnectionReset, UnexpectedEof};
    match error {
        ureq::Error::Rustls(cause) => explain_tls(&cause, server),
        ureq::Error::Io(cause) => match cause.get_ref().and_then(|inner| inner.downcast_ref()) {
            Some(tls) => explain_tls(tls, server),
            None if matches!(
                cause.kind(),
                UnexpectedEof | ConnectionReset | ConnectionAborted
            ) =>
            {
                Failure::passing(format!("the connection to {server} was cut")).with_source(cause)
            }
            None => {
                Failure::passing(format!("{server} cannot be reached: {cause}")).with_source(cause)
            }
        },
        ureq::Error::Timeout(_) => Failure::passing(format!("{server} has stopped responding"))
            .with_remedy("if it is only slow, raise LAUNCHER_DEADLINE"),
        ureq::Error::HostNotFound => Failure::passing(format!("the name of {server} is not known")),
        ureq::Error::ConnectProxyFailed(cause) => {
            Failure::lasting(format!("the proxy does not connect to {server}: {cause}"))
        }
        ureq::Error::Protocol(_) => Failure::passing(format!("{server} does not answer in HTTP")),
        // These would quote the address or a header.
        ureq::Error::BadUri(_) | ureq::Error::Http(_) => {
            Failure::lasting("the address or the login is not valid")
        }
        other => Failure::passing(format!("{server} cannot be reached: {other}")),
    }
}

fn explain_tls(cause: &rustls::Error, server: &Url) -> Failure {
    match cause {
        rustls::Error::InvalidCertificate(fault) => Failure::new(
            Kind::Certificate,
            format!("the certificate of {server} is not trusted: {fault}"),
        )
        .with_remedy("to trust its authority, name that certificate in SSL_CERT_FILE"),
        _ => Failure::lasting(format!("TLS with {server} failed: {cause}")),
    }
}
