//! End-to-end tests, grouped by what a user does.

mod harness;
mod image;
mod reliability;
mod rig;
mod runners;
