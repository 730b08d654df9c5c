//! Sending one HTTP request, and following its redirects.

use std::io::{self, Read};
use std::time::Duration;

use base64::Engine;
use ureq::Body;

use super::agent::agent_for;
use super::error::{FetchError, FetchErrorKind, FetchResult};
use super::url::Url;
use crate::cancel;

const MAX_REDIRECTS: usize = 10;
/// The maximum size of a manifest, an image configuration or a token response. Registries accept
/// manifests up to this size.
const MAX_DOCUMENT_BYTES: u64 = 4 << 20;

/// An HTTP GET or POST request, which can be sent repeatedly.
pub struct HttpRequest {
    pub url: Url,
    pub headers: Vec<(&'static str, String)>,
    /// The value of the `Authorization` header. Like `form`, it is sent only to the server of
    /// `url`, and never to another server after a redirect.
    pub authorization: Option<String>,
    pub query: Vec<(&'static str, String)>,
    /// The fields of a form. If there are any, the request is a POST.
    pub form: Vec<(&'static str, String)>,
}

/// An HTTP response whose body has not been read yet.
pub struct HttpResponse {
    inner: ureq::http::Response<Body>,
    /// The URL that gave this response, after any redirects.
    pub server: Url,
}

/// Returns the value of an `Authorization` header for HTTP Basic authentication. `login` has the
/// form `NAME:PASSWORD`.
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

    /// Sends the request, and follows redirects. The statuses 408, 429 and 5xx become transient
    /// errors, and any other status is returned as a response.
    pub fn send(&self) -> FetchResult<HttpResponse> {
        let mut response = self.send_to(self.url.clone())?;
        for _ in 0..MAX_REDIRECTS {
            match (response.status(), response.header("location")) {
                (301..=303 | 307 | 308, Some(location)) if self.form.is_empty() => {
                    response = self.send_to(response.server.join(location)?)?;
                }
                (408 | 429 | 500..=599, _) => {
                    let seconds = response
                        .header("retry-after")
                        .and_then(|text| text.parse().ok());
                    let kind = FetchErrorKind::Transient(Duration::from_secs(seconds.unwrap_or(0)));
                    return Err(FetchError::new(kind, response.summary()));
                }
                _ => return Ok(response),
            }
        }
        Err(FetchError::permanent(format!(
            "it redirects more than {MAX_REDIRECTS} times"
        )))
    }

    /// Sends the request to `server`, and returns the response whatever its status is. Follows no
    /// redirect.
    pub fn send_to(&self, server: Url) -> FetchResult<HttpResponse> {
        if !server.is_secure && !server.is_loopback() {
            let error = FetchError::permanent(format!(
                "{server} is named with plain HTTP, which only loopback may use"
            ));
            return Err(error.with_remedy("use https://"));
        }
        let agent = agent_for(&server)?;
        let sent = if self.form.is_empty() {
            let request = self.fill(agent.get(server.whole()), &server);
            cancel::abandonable(move || request.call())
        } else {
            let request = self.fill(agent.post(server.whole()), &server);
            let form = self.form.clone();
            cancel::abandonable(move || request.send_form(form))
        };
        match sent.map_err(FetchError::permanent)? {
            Ok(inner) => Ok(HttpResponse { inner, server }),
            Err(error) => Err(explain(error, &server)),
        }
    }

    /// Copies this request's headers into `request`, which goes to `server`. After a redirect,
    /// `server` differs from `self.url`. The `Authorization` header is added only if the two have
    /// the same origin. The query parameters are added only if the two are the same URL.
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

impl HttpResponse {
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

    /// Returns a text such as `example.org answers 404 Not Found`. It leaves out the response's
    /// body, which could repeat a secret.
    pub fn summary(&self) -> String {
        format!("{} answers {}", self.server, self.inner.status())
    }

    /// Fails unless the status is 200.
    pub fn require_success(self) -> FetchResult<Self> {
        if self.status() != 200 {
            return Err(FetchError::permanent(self.summary()));
        }
        Ok(self)
    }

    /// Calls `consume` with each piece of the body. Fails if the body is an HTML page.
    pub fn read(&mut self, consume: &mut dyn FnMut(&[u8]) -> FetchResult<()>) -> FetchResult<()> {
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
                return Err(FetchError::permanent(cause)
                    .with_remedy("check the address, and whether it needs a login"));
            }
            if count == 0 {
                return Ok(());
            }
            is_first = false;
            consume(&buffer[..count])?;
        }
    }

    /// Returns the whole body, which must be small enough to be a manifest or a token.
    pub fn document(&mut self) -> FetchResult<Vec<u8>> {
        let mut bytes: Vec<u8> = Vec::new();
        self.read(&mut |piece| {
            bytes.extend(piece);
            if bytes.len() as u64 > MAX_DOCUMENT_BYTES {
                let max_mib = MAX_DOCUMENT_BYTES >> 20;
                return Err(FetchError::permanent(format!(
                    "a manifest or a token is larger than {max_mib} MiB"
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

/// Converts an error of ureq into a message for the user, and decides whether it is transient.
fn explain(error: ureq::Error, server: &Url) -> FetchError {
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
                FetchError::transient(format!("the connection to {server} was cut"))
                    .with_source(cause)
            }
            None => FetchError::transient(format!("{server} cannot be reached: {cause}"))
                .with_source(cause),
        },
        ureq::Error::Timeout(_) => {
            FetchError::transient(format!("{server} has stopped responding"))
                .with_remedy("if it is only slow, raise LAUNCHER_DEADLINE")
        }
        ureq::Error::HostNotFound => {
            FetchError::transient(format!("the name of {server} is not known"))
        }
        ureq::Error::ConnectProxyFailed(cause) => {
            FetchError::permanent(format!("the proxy does not connect to {server}: {cause}"))
        }
        ureq::Error::Protocol(_) => {
            FetchError::transient(format!("{server} does not answer in HTTP"))
        }
        // Use a fixed message, because ureq's text for these errors would quote the URL or a
        // header, which may hold a secret.
        ureq::Error::BadUri(_) | ureq::Error::Http(_) => {
            FetchError::permanent("the address or the login is not valid")
        }
        other => FetchError::transient(format!("{server} cannot be reached: {other}")),
    }
}

fn explain_tls(cause: &rustls::Error, server: &Url) -> FetchError {
    match cause {
        rustls::Error::InvalidCertificate(fault) => FetchError::new(
            FetchErrorKind::Certificate,
            format!("the certificate of {server} is not trusted: {fault}"),
        )
        .with_remedy("to trust its authority, name that certificate in SSL_CERT_FILE"),
        _ => FetchError::permanent(format!("TLS with {server} failed: {cause}")),
    }
}
