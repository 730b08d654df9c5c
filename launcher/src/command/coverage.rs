//! One Go coverage profile for all kernels of a matrix.

use std::collections::BTreeMap;
use std::io::Write;
use std::path::Path;

use crate::destination::Destination;
use crate::error::{Context, Result};
use crate::payload::labelled;

const ACTION: &str = "merge the coverage in";

/// Writes to `path` the sum of the profiles that have come back under these `labels`.
pub fn merge(path: &Path, labels: &[&str]) -> Result<()> {
    let mut sum = Profile::default();
    for label in labels {
        let part = labelled(path, label);
        if let Ok(text) = std::fs::read_to_string(&part) {
            sum.add(&text).context(ACTION, part.display())?;
        }
    }
    if sum.mode.is_empty() {
        return Ok(());
    }
    Destination::open(ACTION, path)?.write(|mut file| file.write_all(sum.text().as_bytes()))
}

#[derive(Default)]
struct Profile {
    mode: String,
    /// How often each block has run, by its place and its number of statements.
    counts: BTreeMap<String, u64>,
}

impl Profile {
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
            let most = if self.mode == "set" {
                1
            } else {
                u32::MAX.into()
            };
            let sum = self.counts.entry(block.into()).or_default();
            *sum = sum.saturating_add(count).min(most);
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
            let mut sum = Profile::default();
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
        assert!(Profile::default().add("mode: set\nwords\n").is_err());
    }
}
