//! Building the JSON that `-report` writes. As long as `VERSION` stays the same, fields may be
//! added, but never removed or changed.

use std::path::Path;

use serde_json::{Value, json};

use crate::error::{Error, Result};
use crate::journal::{RunFacts, StageTime};
use crate::outcome::Outcome;
use crate::relay::Ending;
use crate::settings::{Source, Spec};
use crate::warning::KernelWarning;

const VERSION: u32 = 1;

/// The result of the command: its exit status, and the JSON that `-report` writes.
pub struct CommandReport {
    /// The command's exit status.
    pub status: u8,
    pub json: Value,
}

/// Builds the report of a run on one kernel.
pub fn of_run(result: &Result<Outcome>, facts: &RunFacts, spec: &Spec) -> CommandReport {
    let status = match result {
        Ok(outcome) => outcome.status(),
        Err(error) => error.status(),
    };
    let (outcome, signal) = match result.as_ref().map(Outcome::ending) {
        Ok(Ending::Exited(_)) => ("exited", None),
        Ok(Ending::Signaled(signal)) => ("signaled", Some(signal)),
        Ok(Ending::TimedOut) => ("timeout", None),
        Err(_) => ("failed", None),
    };
    let stage =
        |stage: &StageTime| json!({ "name": stage.name, "seconds": stage.time.as_secs_f64() });
    let warning = |warning: &KernelWarning| {
        let KernelWarning { kind, title, .. } = warning;
        json!({ "kind": kind, "title": title, "text": warning.text() })
    };
    let json = json!({
        "version": VERSION,
        "outcome": outcome,
        "status": status,
        "signal": signal,
        "error": result.as_ref().err().map(ToString::to_string),
        "kernel_release": facts.release,
        "architecture": facts.arch.map(|arch| arch.to_string()),
        "accelerator": facts.kvm.map(|kvm| if kvm { "kvm" } else { "tcg" }),
        "emulation_reason": facts.emulation_reason,
        "start": facts.warm.map(|warm| if warm { "warm" } else { "cold" }),
        "standby": facts.standby,
        "cold_reason": facts.cold_reason,
        "restore_evidence": facts.evidence.as_deref().map(Path::to_string_lossy),
        "root": spec.files.root.as_deref().map(Source::redacted),
        "before": spec.program.before.iter().map(|line| line.to_string_lossy()).collect::<Value>(),
        "user": spec.program.user,
        "refresh": spec.refresh,
        "strict": spec.console.strict,
        "kernel_warnings": facts.warnings.iter().map(warning).collect::<Value>(),
        "seconds": facts.total_time().as_secs_f64(),
        "stages": facts.stages.iter().map(stage).collect::<Value>(),
    });
    CommandReport { status, json }
}

/// Combines the reports of a `-matrix` run. The combined exit status is that of the first run that
/// failed, or 0.
pub fn of_matrix(runs: Vec<CommandReport>) -> CommandReport {
    let status = runs
        .iter()
        .map(|run| run.status)
        .find(|&status| status != 0)
        .unwrap_or(0);
    let runs: Value = runs.into_iter().map(|run| run.json).collect();
    CommandReport {
        status,
        json: json!({ "version": VERSION, "outcome": "matrix", "status": status, "runs": runs }),
    }
}

/// Builds the report of `-pack`.
pub fn of_pack(result: &Result<()>, facts: &RunFacts) -> CommandReport {
    let error = result.as_ref().err();
    let status = error.map_or(0, Error::status);
    let json = json!({
        "version": VERSION,
        "outcome": if result.is_ok() { "packed" } else { "failed" },
        "status": status,
        "error": error.map(ToString::to_string),
        "kernel_release": facts.release,
        "architecture": facts.arch.map(|arch| arch.to_string()),
    });
    CommandReport { status, json }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::error::ErrorKind;
    use crate::settings::spec_from_flags;

    fn report(result: Result<Ending>) -> CommandReport {
        let result = result.map(Outcome::with_ending);
        of_run(&result, &RunFacts::default(), &Spec::default())
    }

    #[test]
    fn each_ending_and_error_has_its_outcome_and_status() {
        let failure = |kind| Err(Error::new("run", "p", "no").with_kind(kind));
        for (result, outcome, status, signal) in [
            (Ok(Ending::Exited(3)), "exited", 3, None),
            (Ok(Ending::Signaled(11)), "signaled", 139, Some(11)),
            (Ok(Ending::TimedOut), "timeout", 124, None),
            (failure(ErrorKind::NotExecutable), "failed", 126, None),
            (failure(ErrorKind::NotFound), "failed", 127, None),
            (failure(ErrorKind::OutOfMemory), "failed", 255, None),
        ] {
            let CommandReport {
                status: actual,
                json,
            } = report(result);
            assert_eq!(actual, status);
            assert_eq!(
                json!([json["outcome"], json["status"], json["signal"]]),
                json!([outcome, status, signal])
            );
            assert_eq!(json["error"].is_string(), outcome == "failed");
        }
    }

    #[test]
    fn a_matrix_has_the_first_failing_status() {
        let status = |codes: [u8; 3]| {
            of_matrix(codes.map(|code| report(Ok(Ending::Exited(code)))).into()).status
        };
        assert_eq!([status([0, 0, 0]), status([0, 7, 3])], [0, 7]);
    }

    #[test]
    fn a_report_omits_the_credentials_of_a_root() {
        let spec = spec_from_flags("-root=https://user:secret@host/root.tar?token=secret").unwrap();
        let result = Ok(Outcome::with_ending(Ending::Exited(0)));
        let json = of_run(&result, &RunFacts::default(), &spec).json;
        assert_eq!(json["root"], "https://host/root.tar");
    }
}
