//! The launcher changes a host file only because the guest changed it.

mod destinations;
mod in_guests;
mod mounts;
mod on_the_model;
mod outputs;
mod scenario;
mod simulator;
mod snapshot;
