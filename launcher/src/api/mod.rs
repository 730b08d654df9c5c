//! The library's public API, which is modelled on `std::process`.

mod guest;
mod running;
mod stdio;

pub use guest::Guest;
pub use running::{Output, Running};
pub use stdio::Stdio;
