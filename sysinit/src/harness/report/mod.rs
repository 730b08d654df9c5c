//! The reports of a test run: libtest's format for people, and JSON records for tools.

pub mod json;
mod libtest;
mod totals;

pub use libtest::LibtestReporter;
pub use totals::RunTotals;
