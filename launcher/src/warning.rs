//! A problem that the guest's kernel has reported.

use serde::{Deserialize, Serialize};

/// One warning, oops or other problem report from the guest kernel's console.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct KernelWarning {
    pub kind: WarningKind,
    /// The line that says what happened, without its timestamp.
    pub title: String,
    /// All lines of the report, including its stack trace.
    pub lines: Vec<String>,
}

/// The category of a [`KernelWarning`]. `-report` prints these names in snake case.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum WarningKind {
    /// `WARN_ON` and similar macros.
    Warning,
    Lockdep,
    Kasan,
    Ubsan,
    RcuStall,
    HungTask,
    Lockup,
    /// An oops, or any other line with `BUG:`.
    Bug,
}

impl KernelWarning {
    pub fn text(&self) -> String {
        self.lines.join("\n")
    }
}
