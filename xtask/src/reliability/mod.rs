//! The long proofs: fuzzing the parsers, and the soak.

mod fuzzing;
pub mod samples;
mod soak;
mod trial;

pub use fuzzing::{fuzz, lint};
pub use soak::soak;
