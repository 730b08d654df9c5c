//! What `docker login` has stored for a registry. No message quotes any of it.

use std::io::{Seek, Write};
use std::path::PathBuf;
use std::process::{Command, Stdio};

use base64::Engine;
use serde_json::Value;

use crate::host::{ProcessBuilder, memory_file};

use super::reference::DOCKER_HUB;

/// The name under which Docker stores the login for its own registry.
const DOCKER_HUB_KEY: &str = "https://index.docker.io/v1/";

pub enum Credentials {
    /// `NAME:PASSWORD`.
    Password(Vec<u8>),
    /// A token service gives a token for it.
    Identity(String),
    /// The registry takes it as it is.
    Token(String),
}

/// The credentials for `registry`, or why there are none.
pub fn find(registry: &str) -> Result<Credentials, String> {
    let path = config_path().ok_or("neither DOCKER_CONFIG nor HOME is set")?;
    let none = || format!("{} has no login for it", path.display());
    let text = std::fs::read_to_string(&path).map_err(|_| none())?;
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
        _ => Err(none()),
    };
    from_helper.or_else(|lack| {
        entry_for(&config["auths"], registry)
            .and_then(stored)
            .ok_or(lack)
    })
}

fn config_path() -> Option<PathBuf> {
    let directory = match std::env::var_os("DOCKER_CONFIG") {
        Some(directory) if !directory.is_empty() => directory.into(),
        _ => std::env::home_dir()?.join(".docker"),
    };
    Some(directory.join("config.json"))
}

/// A key may be a whole URL.
fn entry_for<'a>(table: &'a Value, registry: &str) -> Option<&'a Value> {
    let names_it = |key: &str| {
        let address = key.split_once("://").map_or(key, |(_, address)| address);
        let host = address.split('/').next().unwrap_or_default();
        host.eq_ignore_ascii_case(registry) || (registry == DOCKER_HUB && host == "index.docker.io")
    };
    let loosely = || Some(table.as_object()?.iter().find(|(key, _)| names_it(key))?.1);
    table.get(registry).or_else(loosely)
}

fn stored(entry: &Value) -> Option<Credentials> {
    let text = |name: &str| entry[name].as_str().filter(|text| !text.is_empty());
    if let Some(token) = text("registrytoken") {
        return Some(Credentials::Token(token.into()));
    }
    if let Some(token) = text("identitytoken") {
        return Some(Credentials::Identity(token.into()));
    }
    Some(Credentials::Password(match text("auth") {
        Some(encoded) => base64::prelude::BASE64_STANDARD
            .decode(encoded.trim())
            .ok()?,
        None => format!("{}:{}", text("username")?, text("password")?).into(),
    }))
}

fn ask_helper(helper: &str, key: &str) -> Result<Credentials, String> {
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
        (Some("<token>"), Some(token)) => Ok(Credentials::Identity(token.into())),
        (Some(name), Some(secret)) if !secret.is_empty() => {
            Ok(Credentials::Password(format!("{name}:{secret}").into()))
        }
        _ => Err(format!("{program} has no login for it")),
    }
}
