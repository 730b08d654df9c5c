//! A handler that acts on patterns in a guest's output.

use super::handler::{IoAction, IoHandler};
use super::verdict::OutputVerdict;

/// A handler that sends input or stops the guest whenever a pattern appears in the serial output,
/// even if the pattern is split across reads.
#[derive(Debug, Default)]
#[must_use]
pub struct PatternResponder {
    rules: Vec<PatternRule>,
    /// The length of the longest pattern.
    longest: usize,
    /// The most recent bytes of the output. They are kept because a pattern may start in one read
    /// and end in the next.
    recent: Vec<u8>,
    verdict: Option<OutputVerdict>,
}

/// One pattern of a [`PatternResponder`], and what happens when the pattern appears.
#[derive(Debug)]
struct PatternRule {
    pattern: Vec<u8>,
    action: IoAction,
    verdict: Option<OutputVerdict>,
    /// The number of bytes received since this pattern last matched. A new match must lie entirely
    /// within those bytes, so that matches never overlap.
    unmatched: usize,
}

impl PatternResponder {
    /// Returns a responder that has no patterns yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sends `response` to the guest each time that `pattern` appears.
    pub fn on_pattern(self, pattern: impl AsRef<[u8]>, response: impl AsRef<[u8]>) -> Self {
        let action = IoAction::SendInput(response.as_ref().into());
        self.rule(pattern.as_ref(), action, None)
    }

    /// Stops the guest when `pattern` appears, and counts the run as a pass.
    pub fn pass_on(self, pattern: impl AsRef<[u8]>) -> Self {
        self.rule(
            pattern.as_ref(),
            IoAction::Shutdown,
            Some(OutputVerdict::Pass),
        )
    }

    /// Stops the guest when `pattern` appears, and counts the run as a failure.
    pub fn fail_on(self, pattern: impl AsRef<[u8]>) -> Self {
        self.rule(
            pattern.as_ref(),
            IoAction::Shutdown,
            Some(OutputVerdict::Failure),
        )
    }

    fn rule(mut self, pattern: &[u8], action: IoAction, verdict: Option<OutputVerdict>) -> Self {
        if !pattern.is_empty() {
            self.longest = self.longest.max(pattern.len());
            self.rules.push(PatternRule {
                pattern: pattern.into(),
                action,
                verdict,
                unmatched: 0,
            });
        }
        self
    }
}

impl IoHandler for PatternResponder {
    fn on_output(&mut self, data: &[u8]) -> IoAction {
        let mut action = IoAction::Continue;
        for &byte in data {
            self.recent.push(byte);
            for rule in &mut self.rules {
                rule.unmatched = rule.unmatched.saturating_add(1);
                if rule.unmatched >= rule.pattern.len() && self.recent.ends_with(&rule.pattern) {
                    rule.unmatched = 0;
                    self.verdict = self.verdict.or(rule.verdict);
                    action = action.and(rule.action.clone());
                }
            }
        }
        let too_old = self.recent.len().saturating_sub(self.longest);
        self.recent.drain(..too_old);
        action
    }

    fn verdict(&mut self) -> Option<bool> {
        self.verdict.map(|verdict| verdict == OutputVerdict::Pass)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_match_is_answered_once_however_the_output_is_split() {
        let mut random = fastrand::Rng::with_seed(5);
        for _ in 0..1000 {
            let text: String = (0..40).filter_map(|_| random.choice(['a', 'b'])).collect();
            let mut responder = PatternResponder::new()
                .on_pattern("aba", "1")
                .on_pattern("bb", "2")
                .on_pattern("", "3");
            let actions = text
                .as_bytes()
                .chunks(random.usize(1..9))
                .map(|chunk| responder.on_output(chunk));
            let IoAction::SendInput(sent) =
                actions.fold(IoAction::SendInput(Vec::new()), IoAction::and)
            else {
                panic!()
            };
            let count = |answer| sent.iter().filter(|byte| **byte == answer).count();
            assert_eq!(
                b"123".map(count),
                [text.matches("aba").count(), text.matches("bb").count(), 0],
                "{text}"
            );
        }
    }
}
