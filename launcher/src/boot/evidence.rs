//! Saving diagnostics about a failed snapshot restore to a file in the cache. The run continues by
//! booting the kernel from scratch, so without that file no trace of the failure would remain.

use std::fmt::Write;
use std::time::Duration;

use serde_json::json;

use super::plan::BootPlan;
use super::vm::Vm;
use crate::cache::CacheKey;
use crate::error::{Context, Error};
use crate::host::ScratchDir;
use crate::host::quoted_words;
use crate::machine::{BootSource, QemuFds};

const FILE: &str = "evidence.txt";
/// The monitor commands whose output is saved, if QEMU still answers.
const MONITOR_COMMANDS: [&str; 3] = ["info status", "info migrate", "info registers"];
/// How long QEMU may take to answer each of the `MONITOR_COMMANDS`.
const TIMEOUT: Duration = Duration::from_secs(1);

/// Writes a diagnostics file about the failed guest `vm` into the cache. The file holds the guest's
/// state, and the error that the callback `explain` produces. Returns that error, and records the
/// file's path so that `-report` can include the path in its JSON.
pub fn keep(plan: &BootPlan<'_>, vm: &mut Vm, explain: impl FnOnce(&mut Vm) -> Error) -> Error {
    let state = describe(vm);
    let error = explain(vm);
    let key = CacheKey::default().with(ScratchDir::fresh_name());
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

/// Returns a text with QEMU's arguments, state and output, and the kernel's last messages.
fn describe(vm: &mut Vm) -> String {
    let mut text = String::new();
    let mut section = |title: &str, body: &str| {
        let _ = write!(text, "## {title}\n{}\n\n", body.trim_end());
    };
    let arguments = vm
        .machine
        .arguments(BootSource::Snapshot { ram: 0 }, &QemuFds::default());
    section("QEMU's arguments", &quoted_words(arguments));
    section("QEMU's version", vm.qmp.version());
    section("The monitor's last messages", &vm.qmp.transcript());
    section("Bytes on the channel", &vm.channel.traffic.to_string());
    vm.qmp.set_reply_timeout(TIMEOUT);
    for command in MONITOR_COMMANDS {
        let arguments = json!({ "command-line": command });
        match vm.qmp.call("human-monitor-command", arguments) {
            Ok(answer) => section(command, answer.as_str().unwrap_or_default()),
            Err(cause) => section(command, &cause.to_string()),
        }
    }
    let status = vm.qemu.wait(Duration::from_millis(100));
    let status = status.map_or("still running".into(), |status| status.to_string());
    section("QEMU's status", &status);
    section("QEMU's stderr", &vm.qemu.stderr().text());
    section("The kernel's console", &vm.console().kernel_lines());
    text
}
