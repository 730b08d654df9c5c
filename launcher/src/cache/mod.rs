//! What is kept between runs: sealed entries (kernels, snapshots) and small memos (digests,
//! verdicts).
//!
//! Everything lies in one private, marked and versioned subdirectory, and everything in it can be
//! rebuilt. `directory.rs` defines [`Cache`], and the other files add what it can do.

mod digest;
mod directory;
mod entry;
mod evict;
mod key;
mod memo;
mod names;
pub mod sparse;
mod stamp;

pub use directory::Cache;
pub use entry::{Claim, Entry, LOCK_TIMEOUT};
pub use key::Key;
pub use memo::Memo;
pub use names::standby_directory;
pub use stamp::Stamp;
