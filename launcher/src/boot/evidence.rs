//! Keeping what is known of a restore that has failed. The run goes on with a cold boot, so nothing
//! else would remain of it.

use std::fmt::Write;
use std::time::Duration;

use serde_json::json;

use super::plan::BootPlan;
use super::vm::Vm;
use crate::cache::Key;
use crate::error::{Context, Error};
use crate::host::ScratchDir;
use crate::host::quoted_words;
use crate::machine::{BootSource, QemuDescriptors};

const FILE: &str = "evidence.txt";
/// What QEMU's monitor is asked, if it still answers.
const QUESTIONS: [&str; 3] = ["info status", "info migrate", "info registers"];
const TIMEOUT: Duration = Duration::from_secs(1);

/// Stores the state of `vm` in the cache, with the error that `explain` gives. The run's facts name
/// the file.
pub fn keep(plan: &BootPlan<'_>, vm: &mut Vm, explain: impl FnOnce(&mut Vm) -> Error) -> Error {
    let state = describe(vm);
    let error = explain(vm);
    let key = Key::default().with(ScratchDir::fresh_name());
    let cache = plan.cache;
    let entry = cache.entry("failed-restore", &key, |directory| {
        std::fs::write(directory.join(FILE), format!("{error}\n\n{state}"))
            .context("write to the cache", directory.display())
    });
    if let Ok(entry) = entry {
        plan.journal.facts().evidence = Some(entry.file(FILE));
    }
    error
}

fn describe(vm: &mut Vm) -> String {
    let mut text = String::new();
    let mut section = |title: &str, body: &str| {
        let _ = write!(text, "## {title}\n{}\n\n", body.trim_end());
    };
    let arguments = vm
        .machine
        .arguments(BootSource::Snapshot { ram: 0 }, &QemuDescriptors::default());
    section("QEMU's arguments", &quoted_words(arguments));
    section("QEMU's version", vm.qmp.version());
    section("The monitor's last messages", &vm.qmp.transcript());
    section("Bytes on the channel", &vm.channel.traffic.to_string());
    vm.qmp.set_reply_timeout(TIMEOUT);
    for question in QUESTIONS {
        let asked = json!({ "command-line": question });
        match vm.qmp.call("human-monitor-command", asked) {
            Ok(answer) => section(question, answer.as_str().unwrap_or_default()),
            Err(cause) => section(question, &cause.to_string()),
        }
    }
    let status = vm.qemu.wait(Duration::from_millis(100));
    let status = status.map_or("still running".into(), |status| status.to_string());
    section("QEMU's status", &status);
    section("QEMU's stderr", &vm.qemu.stderr().text());
    section("The kernel's console", &vm.console().kernel_lines());
    text
}
