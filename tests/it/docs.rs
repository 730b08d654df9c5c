//! Runs the examples in the README and in the manual (`docs/`), and checks their output.

use xtask::workspace::{self, root};

use crate::rig::{COMMANDS, CommandRunExt, TestRig};

/// Returns the first code block that contains `text` in the Markdown file `page`.
pub fn block(page: &str, text: &str) -> String {
    let page = std::fs::read_to_string(root().join(page)).unwrap();
    let mut blocks = page
        .split("```")
        .skip(1)
        .step_by(2)
        .map(|block| block.split_once('\n').unwrap().1);
    blocks
        .find(|block| block.contains(text))
        .unwrap_or_else(|| panic!("no code block contains {text}"))
        .into()
}

/// Runs `script` with `launcher` and `image-runner` in `PATH`, and returns its merged stdout and
/// stderr.
fn shell(rig: &TestRig, script: &str) -> String {
    let script = format!("exec 2>&1; set -e\n{script}");
    let mut shell = rig.launcher("").in_shell(&script);
    workspace::prepend_to_path(&mut shell, &*COMMANDS).unwrap();
    shell
        .env("LAUNCHER_ARGS", "-nokvm")
        .env_remove("QEMU_KERNEL")
        .run()
        .ok()
}

#[test]
fn each_console_example_prints_what_it_shows() {
    for page in ["command-line", "hosts", "kernels", "devices", "debugging"] {
        let text = std::fs::read_to_string(root().join(format!("docs/{page}.md"))).unwrap();
        let blocks: Vec<&str> = text
            .split("```console\n")
            .skip(1)
            .map(|rest| rest.split("```").next().unwrap())
            .collect();
        assert!(!blocks.is_empty());
        for block in blocks {
            check_console_example(page, block);
        }
    }
}

/// Runs the lines of `block` that start with a `$` prompt, and asserts that they print the block's
/// other lines.
fn check_console_example(page: &str, block: &str) {
    let mut commands = Vec::new();
    let mut expected = Vec::new();
    for line in block.lines() {
        match line.strip_prefix("$ ") {
            Some(command) => commands.push(command),
            None => expected.push(line),
        }
    }
    let expected = expected.join("\n");
    let printed = shell(&TestRig::new(), &commands.join("\n"));
    let lines: Vec<&str> = printed.lines().map(str::trim_end).collect();
    let printed = lines.join("\n");
    if !expected.contains("...") {
        assert_eq!(printed, expected, "{page}");
    }
    // In the expected output, `...` matches any text.
    let mut rest = printed.as_str();
    for part in expected.split("...") {
        match rest.split_once(part.trim_matches('\n')) {
            Some((_, after)) => rest = after,
            None => panic!("{page}: {part:?} in\n{printed}"),
        }
    }
}

#[test]
fn the_readmes_launcher_example_runs() {
    let example = block("README.md", "cargo install");
    assert!(shell(&TestRig::new(), example.lines().last().unwrap()).contains("inet 127.0.0.1/8"));
}

#[test]
fn the_readmes_three_uses_are_from_examples_that_other_tests_run() {
    for (text, page) in [
        ("go test -exec", "docs/go.md"),
        ("sysinit::run", "docs/init.md"),
        ("-pack", "docs/shipping.md"),
    ] {
        assert!(
            block(page, text).contains(&block("README.md", text)),
            "{page}"
        );
    }
}

#[test]
fn each_flag_and_each_page_is_in_the_manual() {
    let help = TestRig::new().launcher("-help").run().ok();
    let page = std::fs::read_to_string(root().join("docs/command-line.md")).unwrap();
    let flags: Vec<&str> = help
        .lines()
        .filter(|line| line.starts_with("  -"))
        .map(|line| line.split_whitespace().next().unwrap())
        .collect();
    assert!(flags.len() > 30);
    for flag in flags {
        assert!(page.contains(&format!("`{flag}")), "{flag}");
    }
    let readme = std::fs::read_to_string(root().join("README.md")).unwrap();
    for page in root()
        .join("docs")
        .read_dir()
        .unwrap()
        .map(|item| item.unwrap().file_name())
    {
        assert!(
            readme.contains(&format!("(docs/{})", page.display())),
            "{page:?}"
        );
    }
}
