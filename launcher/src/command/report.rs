//! The JSON of `-report`. Fields are only ever added within a version.

use std::io::Write;
use std::path::Path;

use serde_json::{Value, json};

use crate::error::{Context, Result};
use crate::journal::Facts;
use crate::outcome::Outcome;
use crate::relay::Ending;

const VERSION: u32 = 1;

pub fn status(result: &Result<Outcome>) -> u8 {
    result.as_ref().map_or_else(|error| error.status(), Outcome::status)
}

pub fn of_run(result: &Result<Outcome>, facts: &Facts) -> Value {
    let (outcome, signal) = match result.as_ref().map(Outcome::ending) {
        Ok(Ending::Exited(_)) => ("exited", None),
        Ok(Ending::Signaled(signal)) => ("signaled", Some(signal)),
        Ok(Ending::TimedOut) => ("timeout", None),
        Err(_) => ("failed", None),
    };
    let stages: Vec<Value> =
        facts.stages.iter().map(|(name, time)| json!({ "name": name, "seconds": time.as_secs_f64() })).collect();
    json!({
        "version": VERSION,
        "outcome": outcome,
        "status": status(result),
        "signal": signal,
        "error": result.as_ref().err().map(ToString::to_string),
        "kernel_release": facts.release,
        "architecture": facts.arch,
        "accelerator": facts.kvm.map(|kvm| if kvm { "kvm" } else { "tcg" }),
        "start": facts.warm.map(|warm| if warm { "warm" } else { "cold" }),
        "seconds": facts.stages.iter().map(|(_, time)| time.as_secs_f64()).sum::<f64>(),
        "stages": stages,
    })
}

pub fn of_matrix(status: u8, runs: Vec<Value>) -> Value {
    json!({ "version": VERSION, "outcome": "matrix", "status": status, "runs": runs })
}

fn folder(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(".".as_ref())
}

/// Fails before the run if the report could not be written after it.
pub fn check(path: &Path) -> Result<()> {
    let target = if path.exists() { path } else { folder(path) };
    let cause = if path.is_dir() {
        Err(rustix::io::Errno::ISDIR)
    } else {
        rustix::fs::access(target, rustix::fs::Access::WRITE_OK)
    };
    cause.context("write the report", path.display())
}

/// A regular file appears whole. Anything else, such as `/dev/stderr`, is appended to.
pub fn write(path: &Path, report: &Value) -> Result<()> {
    let text = format!("{report:#}\n");
    let write = || -> std::io::Result<()> {
        if path.symlink_metadata().is_ok_and(|found| !found.is_file()) {
            let is_stream = path.starts_with("/dev") || path.starts_with("/proc");
            return std::fs::File::options()
                .create(true)
                .write(true)
                .append(is_stream)
                .truncate(!is_stream)
                .open(path)?
                .write_all(text.as_bytes());
        }
        let mut draft = tempfile::Builder::new()
            .permissions(std::os::unix::fs::PermissionsExt::from_mode(0o666))
            .tempfile_in(folder(path))?;
        draft.write_all(text.as_bytes())?;
        Ok(draft.persist(path).map(drop)?)
    };
    write().context("write the report", path.display())
}
