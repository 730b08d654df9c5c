//! Prints a guest's console, and checks it for the expected lines.

use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};

use anyhow::{Result, ensure};

/// Runs `launcher`, prints its output, and returns the output's lines. Fails if the launcher does.
pub fn watch(mut launcher: Command) -> Result<Vec<String>> {
    let (reader, writer) = std::io::pipe()?;
    launcher.stdin(Stdio::null());
    let mut running = launcher
        .stdout(writer.try_clone()?)
        .stderr(writer)
        .spawn()?;
    // Drop the `Command`, which still holds the pipe's write end. Otherwise the loop below would
    // never see end of file.
    drop(launcher);
    let mut lines = Vec::new();
    for line in BufReader::new(reader).split(b'\n') {
        let line = String::from_utf8_lossy(&line?).trim_end().to_owned();
        println!("{line}");
        lines.push(line);
    }
    let status = running.wait()?;
    ensure!(status.success(), "the guest failed: {status}");
    Ok(lines)
}

/// Fails unless `lines` has each of `wanted`, in that order.
pub fn expect(lines: &[String], wanted: &[&str]) -> Result<()> {
    let mut rest = lines.iter();
    for wanted in wanted {
        ensure!(
            rest.any(|line| line == wanted),
            "the console lacks the line {wanted:?}, or has it out of order"
        );
    }
    Ok(())
}
