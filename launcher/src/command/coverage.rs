//! Merges the Go coverage profiles of all kernels of a `-matrix` run into one.

use std::collections::BTreeMap;
use std::io::Write;
use std::path::Path;

use crate::destination::ResultFile;
use crate::error::{Context, Result};
use crate::payload::labelled;

const ACTION: &str = "merge the coverage in";

/// Adds up the coverage profiles of the individual kernels, and writes the sum to `path`. Each
/// kernel's profile is at `path` with one of `labels` inserted into the file name.
pub fn merge(path: &Path, labels: &[&str]) -> Result<()> {
    let mut sum = CoverageProfile::default();
    for label in labels {
        let part = labelled(path, label);
        if let Ok(text) = std::fs::read_to_string(&part) {
            sum.add(&text).context(ACTION, part.display())?;
        }
    }
    if sum.mode.is_empty() {
        return Ok(());
    }
    ResultFile::open(ACTION, path)?.write(|mut file| file.write_all(sum.text().as_bytes()))
}

/// The sum of some Go coverage profiles.
#[derive(Default)]
struct CoverageProfile {
    /// Go's coverage mode: `set`, `count` or `atomic`.
    mode: String,
    /// How often each block has run. The key is the block's source range and number of statements.
    counts: BTreeMap<String, u64>,
}

impl CoverageProfile {
    fn add(&mut self, text: &str) -> Result<(), String> {
        for line in text.lines() {
            if let Some(mode) = line.strip_prefix("mode: ") {
                self.mode = mode.into();
                continue;
            }
            let (block, count) = line.rsplit_once(' ').unwrap_or_default();
            let count: u64 = count
                .parse()
                .map_err(|_| "it is not a Go coverage profile")?;
            let max = if self.mode == "set" {
                1
            } else {
                u32::MAX.into()
            };
            let sum = self.counts.entry(block.into()).or_default();
            *sum = sum.saturating_add(count).min(max);
        }
        Ok(())
    }

    fn text(&self) -> String {
        let mut text = format!("mode: {}\n", self.mode);
        for (block, count) in &self.counts {
            text += &format!("{block} {count}\n");
        }
        text
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn counts_add_up_and_a_set_stays_one() {
        for (mode, both) in [("count", 2), ("set", 1)] {
            let mut sum = CoverageProfile::default();
            sum.add(&format!(
                "mode: {mode}\na b.go:1.1,2.2 1 1\nc.go:1.1,2.2 3 0\n"
            ))
            .unwrap();
            sum.add(&format!(
                "mode: {mode}\nc.go:1.1,2.2 3 1\na b.go:1.1,2.2 1 1\n"
            ))
            .unwrap();
            assert_eq!(
                sum.text(),
                format!("mode: {mode}\na b.go:1.1,2.2 1 {both}\nc.go:1.1,2.2 3 1\n")
            );
        }
        assert!(
            CoverageProfile::default()
                .add("mode: set\nwords\n")
                .is_err()
        );
    }
}
