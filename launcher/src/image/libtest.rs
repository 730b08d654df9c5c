//! Separates QEMU's arguments from the libtest arguments that cargo passes to a runner.

use std::ffi::OsString;

/// libtest's options that take no value.
const SWITCHES: [&str; 17] = [
    "--bench",
    "--ensure-time",
    "--exact",
    "--exclude-should-panic",
    "--fail-fast",
    "--force-run-in-process",
    "--ignored",
    "--include-ignored",
    "--list",
    "--no-capture",
    "--nocapture",
    "--quiet",
    "--report-time",
    "--show-output",
    "--shuffle",
    "--test",
    "-q",
];
/// libtest's options that take a value.
const WITH_VALUE: [&str; 7] = [
    "--color",
    "--format",
    "--logfile",
    "--shuffle-seed",
    "--skip",
    "--test-threads",
    "-Z",
];

/// Returns the `arguments` that are meant for QEMU, by dropping libtest's options. This is
/// unambiguous, because no libtest option has the name of a QEMU option.
///
/// If `is_test` is true, test name filters are dropped too. An argument counts as a filter if it is
/// neither the value of a QEMU option nor an existing file.
pub fn for_qemu(arguments: &[OsString], is_test: bool) -> Vec<OsString> {
    let mut kept: Vec<OsString> = Vec::new();
    let mut follows_option = false;
    let mut rest = arguments.iter();
    while let Some(argument) = rest.next() {
        let word = argument.to_string_lossy();
        let name = word.split('=').next().unwrap_or_default();
        let is_option = word.starts_with('-');
        let is_libtest_option =
            SWITCHES.contains(&name) || WITH_VALUE.contains(&name) || word.starts_with("-Z");
        let asks_for_help = is_test && ["--help", "-h"].contains(&name);
        let is_filter =
            is_test && !is_option && !follows_option && !std::path::Path::new(argument).is_file();
        if WITH_VALUE.contains(&&*word) {
            rest.next();
        } else if !is_libtest_option && !is_filter && !asks_for_help {
            kept.push(argument.clone());
        }
        follows_option = is_option && !is_libtest_option;
    }
    kept
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_qemus_arguments_stay() {
        for (given, is_test, expected) in [
            (
                "--nocapture -m 64 --quiet -q --test-threads 1 --color=always",
                true,
                "-m 64",
            ),
            (
                "filter --exact -Z unstable-options -Zx -device a,b=c --skip x other",
                true,
                "-device a,b=c",
            ),
            ("--bench disk.img -S", false, "disk.img -S"),
        ] {
            let words: Vec<OsString> = given.split(' ').map(OsString::from).collect();
            assert_eq!(for_qemu(&words, is_test).join(" ".as_ref()), expected);
        }
    }
}
