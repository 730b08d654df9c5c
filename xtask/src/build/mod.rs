//! Builds the programs, kernels and root file systems that run in guests.

mod artifact;
pub mod cross;
pub mod example;
pub mod guests;
pub mod harness;
pub mod init;
pub mod kernels;
pub mod module;
pub mod old_glibc;
pub mod projects;
pub mod tiny_kernel;
pub mod userland;
