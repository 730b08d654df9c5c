//! Tests of the promise that the launcher changes a host file only if the program in the guest has
//! changed that file.

mod destinations;
mod in_guests;
mod mounts;
mod on_the_model;
mod outputs;
mod scenario;
mod simulator;
mod snapshot;
