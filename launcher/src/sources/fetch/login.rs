//! Answering a registry's challenge.

use serde_json::Value;

use super::challenge::Challenge;
use super::credentials::{self, Credentials};
use super::failure::{Failure, Fetched};
use super::http::{HttpRequest, Response, basic};
use super::reference::Reference;
use super::url::Url;

pub struct Login {
    registry: String,
    scope: String,
    credentials: Result<Credentials, String>,
}

impl Login {
    pub fn new(reference: &Reference) -> Self {
        Self {
            registry: reference.registry.clone(),
            scope: format!("repository:{}:pull", reference.repository),
            credentials: credentials::find(&reference.registry),
        }
    }

    /// The `Authorization` that the registry asks for in its own `refusal`.
    pub fn answer(&self, refusal: &Response) -> Fetched<String> {
        let challenges: Vec<Challenge> = refusal
            .headers("www-authenticate")
            .flat_map(Challenge::list)
            .collect();
        let of_scheme = |scheme: &str| {
            challenges
                .iter()
                .find(|challenge| challenge.scheme == scheme)
        };
        match (of_scheme("bearer"), &self.credentials) {
            (_, Ok(Credentials::Token(token))) => Ok(format!("Bearer {token}")),
            (Some(challenge), _) => Ok(format!("Bearer {}", self.token(challenge)?)),
            (None, Ok(Credentials::Password(login))) if of_scheme("basic").is_some() => {
                Ok(basic(login))
            }
            (None, _) => Err(self.refused(refusal)),
        }
    }

    /// Asks the service that the registry names. Without credentials, that may still give one.
    fn token(&self, challenge: &Challenge) -> Fetched<String> {
        let realm = challenge
            .get("realm")
            .ok_or(Failure::lasting("the registry names no token service"))?;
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
            Ok(Credentials::Identity(token)) => {
                fields.push(("grant_type", "refresh_token".into()));
                fields.push(("client_id", "sysinit-launcher".into()));
                fields.push(("refresh_token", token.clone()));
                request.form = fields;
            }
            Ok(Credentials::Password(login)) => {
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
            .ok_or(Failure::lasting("the token service gives no token"))?
            .into())
    }

    pub fn refused(&self, response: &Response) -> Failure {
        let cause = match &self.credentials {
            Ok(_) => "the login was refused".into(),
            Err(lack) => format!("it needs a login, and {lack}"),
        };
        let remedy = format!(
            "check the image's name, and run `docker login {}`",
            self.registry
        );
        Failure::lasting(format!("{cause} ({})", response.summary())).with_remedy(remedy)
    }
}
