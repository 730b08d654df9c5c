//! Authenticating to an OCI registry that has refused a request.

use serde_json::Value;

use super::challenge::AuthChallenge;
use super::credentials::{self, RegistryCredentials};
use super::error::{FetchError, FetchResult};
use super::http::{HttpRequest, HttpResponse, basic};
use super::reference::ImageReference;
use super::url::Url;

/// The information that is needed to authenticate for pulling from one repository of an OCI
/// registry.
pub struct RegistryLogin {
    registry: String,
    /// The `scope` parameter to send to the token service, such as `repository:NAME:pull`. A scope
    /// in the registry's `WWW-Authenticate` challenge takes precedence.
    scope: String,
    /// The user's credentials, or the reason why there are none.
    credentials: Result<RegistryCredentials, String>,
}

impl RegistryLogin {
    pub fn new(reference: &ImageReference) -> Self {
        Self {
            registry: reference.registry.clone(),
            scope: format!("repository:{}:pull", reference.repository),
            credentials: credentials::find(&reference.registry),
        }
    }

    /// Returns the value of the `Authorization` header that answers the challenge in `refusal`, a
    /// 401 or 403 response of the registry.
    pub fn answer(&self, refusal: &HttpResponse) -> FetchResult<String> {
        let challenges: Vec<AuthChallenge> = refusal
            .headers("www-authenticate")
            .flat_map(AuthChallenge::list)
            .collect();
        let of_scheme = |scheme: &str| {
            challenges
                .iter()
                .find(|challenge| challenge.scheme == scheme)
        };
        match (of_scheme("bearer"), &self.credentials) {
            (_, Ok(RegistryCredentials::Token(token))) => Ok(format!("Bearer {token}")),
            (Some(challenge), _) => Ok(format!("Bearer {}", self.token(challenge)?)),
            (None, Ok(RegistryCredentials::Password(login))) if of_scheme("basic").is_some() => {
                Ok(basic(login))
            }
            (None, _) => Err(self.refused(refusal)),
        }
    }

    /// Requests a bearer token from the token service that `challenge` names. For a public image,
    /// the service issues one even without credentials.
    fn token(&self, challenge: &AuthChallenge) -> FetchResult<String> {
        let realm = challenge
            .get("realm")
            .ok_or(FetchError::permanent("the registry names no token service"))?;
        let mut request = HttpRequest::new(Url::parse(realm)?);
        let mut fields = vec![(
            "scope",
            challenge.get("scope").unwrap_or(&self.scope).to_owned(),
        )];
        fields.extend(
            challenge
                .get("service")
                .map(|service| ("service", service.into())),
        );
        match &self.credentials {
            Ok(RegistryCredentials::Identity(token)) => {
                fields.push(("grant_type", "refresh_token".into()));
                fields.push(("client_id", "sysinit-launcher".into()));
                fields.push(("refresh_token", token.clone()));
                request.form = fields;
            }
            Ok(RegistryCredentials::Password(login)) => {
                request.authorization = Some(basic(login));
                request.query = fields;
            }
            _ => request.query = fields,
        }
        let response = request.send()?;
        if matches!(response.status(), 400 | 401 | 403) {
            return Err(self.refused(&response));
        }
        let answer: Value =
            serde_json::from_slice(&response.require_success()?.document()?).unwrap_or_default();
        let mut tokens = ["token", "access_token"]
            .into_iter()
            .filter_map(|name| answer[name].as_str());
        let token = tokens.find(|token| !token.is_empty());
        Ok(token
            .ok_or(FetchError::permanent("the token service gives no token"))?
            .into())
    }

    /// Returns the error for a `response` that denies access.
    pub fn refused(&self, response: &HttpResponse) -> FetchError {
        let cause = match &self.credentials {
            Ok(_) => "the login was refused".into(),
            Err(reason) => format!("it needs a login, and {reason}"),
        };
        let remedy = format!(
            "check the image's name, and run `docker login {}`",
            self.registry
        );
        FetchError::permanent(format!("{cause} ({})", response.summary())).with_remedy(remedy)
    }
}
