//! Checks the examples in `docs/harness.md`. Most of them are excerpts from the suites in
//! `tests/kernels`, which the other tests in this directory run.

use xtask::harness;

use super::suite::{BARE, assert_prints, with_commands_in_path};
use crate::rig::{CommandRunExt, TestRig};

/// Returns the language and the text of each code block in docs/harness.md.
fn blocks() -> impl Iterator<Item = (&'static str, &'static str)> {
    include_str!("../../../docs/harness.md")
        .split("```")
        .skip(1)
        .step_by(2)
        .map(|block| block.split_once('\n').unwrap())
}

/// Returns the first code block in `language` that contains the text `containing`.
pub fn block(language: &str, containing: &str) -> &'static str {
    blocks()
        .find(|(block_language, text)| *block_language == language && text.contains(containing))
        .unwrap()
        .1
}

#[test]
fn each_piece_of_code_is_part_of_a_suite() {
    let sources = [
        include_str!("../../kernels/demo/Cargo.toml"),
        include_str!("../../kernels/demo/.cargo/config.toml"),
        include_str!("../../kernels/demo/src/lib.rs"),
        include_str!("../../kernels/bootimage/tests/suite.rs"),
    ];
    let (code, others): (Vec<_>, Vec<_>) =
        blocks().partition(|(language, _)| ["rust", "toml"].contains(language));
    for (_, text) in code {
        assert!(sources.iter().any(|source| source.contains(text)), "{text}");
    }
    // The page's remaining code blocks are checked elsewhere: the `text` block in `cargo.rs`, and
    // the `sh` and `json` blocks by the next test. Make sure that there are no others.
    assert_eq!(
        others
            .iter()
            .map(|(language, _)| *language)
            .collect::<Vec<_>>(),
        ["text", "sh", "json"]
    );
}

#[test]
fn the_pipe_makes_a_report_from_the_records_that_are_shown() {
    let rig = TestRig::new();
    let cargo = with_commands_in_path(harness::cargo(&["test"], BARE).unwrap());
    let script = block("sh", "report")
        .replace("cargo ", "\"$1\" ")
        .replace(" | ", " | tee \"$LINES_FILE\" | ");
    let ran = cargo
        .in_shell(&script)
        .env("LINES_FILE", rig.path("lines"))
        .run();
    assert_prints(
        &ran,
        0,
        &[
            "\"test_group\": \"demo\"",
            "\"module\": \"demo::tests\"",
            "\"passed\": 1",
        ],
    );
    let without_numbers = |text: &str| text.replace(|letter: char| letter.is_ascii_digit(), "");
    assert_eq!(
        without_numbers(&rig.read("lines")),
        without_numbers(block("json", "test_group"))
    );
}
