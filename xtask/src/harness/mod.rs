//! Building and running suites that use the `no_std` harness.
