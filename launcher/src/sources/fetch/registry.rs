//! Pulling from one repository, by the OCI distribution specification.

use super::digest::{self, Hasher};
use super::failure::{Failure, Fetched, Kind, retrying};
use super::http::{HttpRequest, Response};
use super::login::Login;
use super::manifest;
use super::reference::Reference;
use super::url::Url;

pub struct Repository {
    pub reference: Reference,
    /// Known once the registry has answered.
    base: Option<Url>,
    login: Option<Login>,
    authorization: Option<String>,
}

impl Repository {
    pub fn new(reference: Reference) -> Self {
        Self {
            reference,
            base: None,
            login: None,
            authorization: None,
        }
    }

    /// The manifest or the index that a tag or a digest names.
    pub fn manifest(&mut self, version: &str) -> Fetched<Vec<u8>> {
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
                return Err(Failure::lasting(cause));
            }
            let mut response = response.require_success()?;
            let bytes = response.document()?;
            let stated = response
                .header("docker-content-digest")
                .filter(|stated| digest::is_valid(stated));
            checked(bytes, if is_digest { Some(version) } else { stated })
        })
    }

    /// A blob that fits in memory.
    pub fn small_blob(&mut self, digest: &str) -> Fetched<Vec<u8>> {
        retrying(|| checked(self.blob(digest)?.document()?, Some(digest)))
    }

    pub fn blob(&mut self, digest: &str) -> Fetched<Response> {
        self.get(&format!("blobs/{digest}"))?.require_success()
    }

    /// A token may run out between two layers, so each request may meet a challenge.
    fn get(&mut self, path: &str) -> Fetched<Response> {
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
        // Where a redirect leads, a challenge is not the registry's, and gets no credentials.
        let is_refusal = |response: &Response| {
            matches!(response.status(), 401 | 403) && response.server.origin() == origin
        };
        if !is_refusal(&response) {
            return Ok(response);
        }
        let login = self
            .login
            .get_or_insert_with(|| Login::new(&self.reference));
        self.authorization = Some(login.answer(&response)?);
        request.authorization = self.authorization.clone();
        response = request.send()?;
        if is_refusal(&response) {
            return Err(login.refused(&response));
        }
        Ok(response)
    }

    /// On loopback, a registry that does not speak TLS is spoken to without.
    fn base(&mut self) -> Fetched<Url> {
        if let Some(base) = &self.base {
            return Ok(base.clone());
        }
        let mut base = Url::parse(&format!("https://{}/v2/", self.reference.server()))?;
        if base.is_loopback()
            && let Err(failure) = HttpRequest::new(base.clone()).send_to(base.clone())
        {
            if failure.kind == Kind::Certificate {
                return Err(failure);
            }
            base.is_secure = false;
        }
        self.base = Some(base.clone());
        Ok(base)
    }
}

fn checked(bytes: Vec<u8>, digest: Option<&str>) -> Fetched<Vec<u8>> {
    let mut hasher = Hasher::new(digest);
    hasher.add(&bytes);
    hasher.finish()?;
    Ok(bytes)
}
