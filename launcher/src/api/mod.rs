//! The library's face, in the manner of `std::process`.

mod guest;
mod running;
mod stdio;

pub use guest::Guest;
pub use running::{Output, Running};
pub use stdio::Stdio;
