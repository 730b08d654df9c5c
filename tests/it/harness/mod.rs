//! The `no_std` test harness.
