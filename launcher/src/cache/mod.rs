//! The files that the launcher keeps between runs: entries (directories that hold a kernel, a root
//! file system or a snapshot) and small cached values (such as file digests).
//!
//! Everything is in one private, versioned directory, and can be rebuilt. `directory.rs` defines
//! [`Cache`], and the other files add its methods.
//!
//! Launchers share the cache through `flock` locks, which also keep `-clean` and eviction from
//! removing anything that a run needs:
//!
//! | Locked path | Shared lock | Exclusive lock |
//! |---|---|---|
//! | The cache directory | Every open [`Cache`] | `-clean`, to remove more than entries and values |
//! | An entry, or a temporary directory | Every launcher that uses it | Its removal |
//! | `KIND-KEY.lock` | | The one launcher that builds that entry |

mod digest;
mod directory;
mod entry;
mod evict;
mod key;
mod lock;
mod names;
pub mod sparse;
mod stamp;
mod value;

pub use directory::Cache;
pub use entry::{CacheEntry, EntryLookup, LOCK_TIMEOUT};
pub use key::CacheKey;
pub use names::standby_directory;
pub use stamp::FileStamp;
pub use value::CachedValueFile;
