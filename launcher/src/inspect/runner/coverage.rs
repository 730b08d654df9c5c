//! Copying back the profiles that a program built with `-C instrument-coverage` writes.

use std::ffi::OsString;
use std::path::Path;
use std::time::SystemTime;

use super::requirements::{OutputRequest, TestToolRequirements};
use crate::settings::Variable;

const VARIABLE: &str = "LLVM_PROFILE_FILE";

/// If `LLVM_PROFILE_FILE` is set, passes it to the guest, and requests the files that it names as
/// outputs.
pub fn add(runner: &mut TestToolRequirements) {
    let Some(path) = std::env::var_os(VARIABLE).and_then(|value| std::path::absolute(value).ok())
    else {
        return;
    };
    // Process ids are reused during a long test run, so the unique suffix includes the time.
    let time = SystemTime::UNIX_EPOCH
        .elapsed()
        .unwrap_or_default()
        .as_micros();
    let (value, output) = for_one_guest(&path, &format!("{}-{time:x}", std::process::id()));
    runner.variables.push(Variable {
        name: VARIABLE.into(),
        value: Some(value),
    });
    runner.outputs.push(output);
}

/// Converts `path`, the host's value of `LLVM_PROFILE_FILE`, to the value for the guest. Also
/// returns the request to copy the resulting profile files to the host.
///
/// Placeholders such as `%p` or `%m` normally keep processes from overwriting each other's
/// profiles. That fails across guests: all have the same process IDs and host name, and none sees
/// the file that another is merging into. So if the file name has a placeholder, the unique string
/// `run_id` is added to the name.
fn for_one_guest(path: &Path, run_id: &str) -> (OsString, OutputRequest) {
    let directory = path
        .ancestors()
        .find(|directory| !directory.to_string_lossy().contains('%'))
        .unwrap_or(path);
    if directory == path {
        return (path.into(), OutputRequest::at(path.into()));
    }
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let dot = name.rfind('.').filter(|&dot| !name[dot..].contains('%'));
    let (stem, extension) = name.split_at(dot.unwrap_or(name.len()));
    let suffix = format!("-{run_id}{extension}");
    let output = OutputRequest {
        pattern: Some(format!("*{suffix}")),
        ..OutputRequest::at(directory.into())
    };
    (
        path.with_file_name(format!("{stem}{suffix}")).into(),
        output,
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_name_with_a_placeholder_is_made_unique_to_the_run() {
        for (given, value, path, pattern) in [
            ("/a/b.raw", "/a/b.raw", "/a/b.raw", None),
            ("/a/%p.raw", "/a/%p-ID.raw", "/a", Some("*-ID.raw")),
            ("/a/%h/b.%m", "/a/%h/b.%m-ID", "/a", Some("*-ID")),
        ] {
            let (in_guest, output) = for_one_guest(given.as_ref(), "ID");
            assert_eq!(in_guest, value);
            assert_eq!(output.path, Path::new(path));
            assert_eq!(output.pattern.as_deref(), pattern);
        }
    }
}
