//! Support for kernels that are built on sysinit's test harness: passing their arguments, tracking
//! their progress on the serial port, and saving their reports.

mod arguments;
mod report;
mod save;
mod splitter;
mod tracker;

pub use report::SuiteReport;
pub use tracker::SuiteTracker;
