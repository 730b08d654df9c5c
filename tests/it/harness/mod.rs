//! Tests of sysinit's `no_std` test harness, with suites that run in a Linux guest under the
//! launcher, and on bare metal under `image-runner`.

mod cargo;
mod endings;
mod kernels;
mod library;
mod library_disks;
mod manual;
mod reports;
mod suite;
