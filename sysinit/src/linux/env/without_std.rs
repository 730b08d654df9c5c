//! The process environment without the feature `std`: a mutable copy of the variables that the
//! process started with.

use rustix::io::Result;

use crate::linux::buffer::Buffer;
use crate::linux::sys::start;
use crate::linux::variables;
use crate::spin_lock::SpinLock;

pub use crate::linux::sys::start::arguments;

/// Up to 32 KiB of NUL-terminated `name=value` entries.
type VariableList = Buffer<[u8; 32 << 10]>;

/// This process's environment, which is copied from `envp` on first use.
struct ProcessEnvironment {
    list: VariableList,
    /// Whether the variables that the process started with have been copied into `list` yet.
    is_loaded: bool,
}

static ENVIRONMENT: SpinLock<ProcessEnvironment> = SpinLock::new(ProcessEnvironment {
    list: Buffer::new([0; _]),
    is_loaded: false,
});

impl ProcessEnvironment {
    fn loaded(&mut self) -> Result<&mut VariableList> {
        if !self.is_loaded {
            self.list.clear();
            for entry in start::variables() {
                self.list.extend(&[entry, b"\0"])?;
            }
            self.is_loaded = true;
        }
        Ok(&mut self.list)
    }
}

/// Calls `read` with the whole environment, as NUL-terminated `name=value` entries.
pub fn with_all<T>(read: impl FnOnce(&[u8]) -> Result<T>) -> Result<T> {
    ENVIRONMENT.with(|environment| read(environment.loaded()?.bytes()))
}

/// Sets the variable `name`, or removes it if `value` is `None`.
pub fn change(name: &[u8], value: Option<&[u8]>) -> Result<()> {
    ENVIRONMENT.with(|environment| {
        let list = environment.loaded()?;
        if let Some(value) = value {
            variables::set(list, name, value)?;
        } else if let Some(entry) = variables::locate(list.bytes(), name) {
            list.remove(entry);
        }
        Ok(())
    })
}
