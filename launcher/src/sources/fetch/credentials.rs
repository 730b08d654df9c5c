//! Reading the credentials that `docker login` has stored for a registry. Error messages never
//! include the credentials.

use std::io::{Seek, Write};
use std::path::PathBuf;
use std::process::{Command, Stdio};

use base64::Engine;
use serde_json::Value;

use crate::host::{ProcessBuilder, memory_file};

use super::reference::DOCKER_HUB;

/// The key under which Docker stores the credentials for Docker Hub.
const DOCKER_HUB_KEY: &str = "https://index.docker.io/v1/";

/// A user's secret for an OCI registry, from Docker's configuration or a credential helper.
pub enum RegistryCredentials {
    /// The text `NAME:PASSWORD`.
    Password(Vec<u8>),
    /// A refresh token, which the registry's token service exchanges for a bearer token.
    Identity(String),
    /// A bearer token, which is sent to the registry directly.
    Token(String),
}

/// Returns the credentials for `registry`, or the reason why there are none.
pub fn find(registry: &str) -> Result<RegistryCredentials, String> {
    let path = config_path().ok_or("neither DOCKER_CONFIG nor HOME is set")?;
    let not_found = || format!("{} has no login for it", path.display());
    let text = std::fs::read_to_string(&path).map_err(|_| not_found())?;
    let config: Value = serde_json::from_str(text.trim_start_matches('\u{feff}'))
        .map_err(|cause| format!("{} is not JSON at line {}", path.display(), cause.line()))?;

    let key = if registry == DOCKER_HUB {
        DOCKER_HUB_KEY
    } else {
        registry
    };
    let helper = entry_for(&config["credHelpers"], registry).unwrap_or(&config["credsStore"]);
    let from_helper = match helper.as_str() {
        Some(helper) if !helper.is_empty() => ask_helper(helper, key),
        _ => Err(not_found()),
    };
    from_helper.or_else(|reason| {
        entry_for(&config["auths"], registry)
            .and_then(stored)
            .ok_or(reason)
    })
}

fn config_path() -> Option<PathBuf> {
    let directory = match std::env::var_os("DOCKER_CONFIG") {
        Some(directory) if !directory.is_empty() => directory.into(),
        _ => std::env::home_dir()?.join(".docker"),
    };
    Some(directory.join("config.json"))
}

/// Looks up `registry` in `table`, an object in Docker's `config.json`. The object's keys may be host
/// names or whole URLs.
fn entry_for<'a>(table: &'a Value, registry: &str) -> Option<&'a Value> {
    let is_match = |key: &str| {
        let address = key.split_once("://").map_or(key, |(_, address)| address);
        let host = address.split('/').next().unwrap_or_default();
        host.eq_ignore_ascii_case(registry) || (registry == DOCKER_HUB && host == "index.docker.io")
    };
    let by_host = || Some(table.as_object()?.iter().find(|(key, _)| is_match(key))?.1);
    table.get(registry).or_else(by_host)
}

/// Reads the credentials in one `entry` of the `auths` table.
fn stored(entry: &Value) -> Option<RegistryCredentials> {
    let text = |name: &str| entry[name].as_str().filter(|text| !text.is_empty());
    if let Some(token) = text("registrytoken") {
        return Some(RegistryCredentials::Token(token.into()));
    }
    if let Some(token) = text("identitytoken") {
        return Some(RegistryCredentials::Identity(token.into()));
    }
    Some(RegistryCredentials::Password(match text("auth") {
        Some(encoded) => base64::prelude::BASE64_STANDARD
            .decode(encoded.trim())
            .ok()?,
        None => format!("{}:{}", text("username")?, text("password")?).into(),
    }))
}

/// Runs the program `docker-credential-HELPER` to get the credentials for the registry `key`.
fn ask_helper(helper: &str, key: &str) -> Result<RegistryCredentials, String> {
    let program = format!("docker-credential-{helper}");
    let run = || {
        let mut input = memory_file("registry")?;
        input.write_all(key.as_bytes())?;
        input.rewind()?;
        let mut command = Command::new(&program);
        command.arg("get").stdin(input);
        ProcessBuilder::new(&mut command)
            .stderr(Stdio::null())
            .output(None)
    };
    let output = run().map_err(|cause| format!("{program} does not run: {}", cause.kind()))?;
    let answer: Value = serde_json::from_slice(&output.stdout).unwrap_or_default();
    match (answer["Username"].as_str(), answer["Secret"].as_str()) {
        (Some("<token>"), Some(token)) => Ok(RegistryCredentials::Identity(token.into())),
        (Some(name), Some(secret)) if !secret.is_empty() => Ok(RegistryCredentials::Password(
            format!("{name}:{secret}").into(),
        )),
        _ => Err(format!("{program} has no login for it")),
    }
}
