//! Pulling manifests and blobs from one repository, following the OCI distribution specification.

use super::digest::{self, DigestVerifier};
use super::error::{FetchError, FetchErrorKind, FetchResult, retrying};
use super::http::{HttpRequest, HttpResponse};
use super::login::RegistryLogin;
use super::manifest;
use super::reference::ImageReference;
use super::url::Url;

/// A client for one repository of an OCI registry.
pub struct RegistryClient {
    pub reference: ImageReference,
    /// The registry's `/v2/` URL, once the choice between HTTPS and HTTP has been made.
    base: Option<Url>,
    login: Option<RegistryLogin>,
    /// The `Authorization` header that answered the registry's last challenge.
    authorization: Option<String>,
}

impl RegistryClient {
    pub fn new(reference: ImageReference) -> Self {
        Self {
            reference,
            base: None,
            login: None,
            authorization: None,
        }
    }

    /// Downloads and verifies the manifest or index that `version`, a tag or a digest, names.
    pub fn manifest(&mut self, version: &str) -> FetchResult<Vec<u8>> {
        retrying(|| {
            let response = self.get(&format!("manifests/{version}"))?;
            let is_digest = digest::is_valid(version);
            if response.status() == 404 {
                let noun = if is_digest { "digest" } else { "tag" };
                let repository = &self.reference.repository;
                let cause = format!(
                    "the {noun} {version} of {repository} is not found ({})",
                    response.summary()
                );
                return Err(FetchError::permanent(cause));
            }
            let mut response = response.require_success()?;
            let bytes = response.document()?;
            let stated = response
                .header("docker-content-digest")
                .filter(|stated| digest::is_valid(stated));
            checked(bytes, if is_digest { Some(version) } else { stated })
        })
    }

    /// Downloads and verifies a blob that is small enough to keep in memory.
    pub fn small_blob(&mut self, digest: &str) -> FetchResult<Vec<u8>> {
        retrying(|| checked(self.blob(digest)?.document()?, Some(digest)))
    }

    /// Requests the blob with this `digest`. The caller reads and verifies the body.
    pub fn blob(&mut self, digest: &str) -> FetchResult<HttpResponse> {
        self.get(&format!("blobs/{digest}"))?.require_success()
    }

    /// Requests `path` in the repository, and authenticates if the registry asks for that. Any
    /// request may be challenged, since a token can expire between two layers.
    fn get(&mut self, path: &str) -> FetchResult<HttpResponse> {
        let url = self
            .base()?
            .join(&format!("/v2/{}/{path}", self.reference.repository))?;
        let origin = url.origin();
        let mut request = HttpRequest::new(url);
        request
            .headers
            .push(("accept", manifest::MEDIA_TYPES.join(", ")));
        request.authorization = self.authorization.clone();
        let mut response = request.send()?;
        // Count a 401 or 403 as a request to log in only if it comes from the registry itself.
        // After a redirect, another server must not be able to obtain the registry's credentials.
        let is_refusal = |response: &HttpResponse| {
            matches!(response.status(), 401 | 403) && response.server.origin() == origin
        };
        if !is_refusal(&response) {
            return Ok(response);
        }
        let login = self
            .login
            .get_or_insert_with(|| RegistryLogin::new(&self.reference));
        self.authorization = Some(login.answer(&response)?);
        request.authorization = self.authorization.clone();
        response = request.send()?;
        if is_refusal(&response) {
            return Err(login.refused(&response));
        }
        Ok(response)
    }

    /// Returns the registry's `/v2/` URL. The URL uses HTTPS, unless the registry is on a loopback
    /// address and does not support TLS.
    fn base(&mut self) -> FetchResult<Url> {
        if let Some(base) = &self.base {
            return Ok(base.clone());
        }
        let mut base = Url::parse(&format!("https://{}/v2/", self.reference.server()))?;
        if base.is_loopback()
            && let Err(error) = HttpRequest::new(base.clone()).send_to(base.clone())
        {
            if error.kind == FetchErrorKind::Certificate {
                return Err(error);
            }
            base.is_secure = false;
        }
        self.base = Some(base.clone());
        Ok(base)
    }
}

/// Returns `bytes` unchanged. If `digest` is given, fails unless the bytes match it.
fn checked(bytes: Vec<u8>, digest: Option<&str>) -> FetchResult<Vec<u8>> {
    let mut hasher = DigestVerifier::new(digest);
    hasher.add(&bytes);
    hasher.finish()?;
    Ok(bytes)
}
