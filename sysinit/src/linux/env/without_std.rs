//! The process environment without the feature `std`: the variables that the process started with,
//! and a copy of them once they are changed.

use rustix::io::Result;

use crate::linux::sys::start;
use crate::linux::variables::{self, NO_VARIABLES, VariableList};
use crate::spin_lock::SpinLock;

pub use crate::linux::sys::start::arguments;

/// The changeable copy of this process's environment.
struct ProcessEnvironment {
    list: VariableList,
    /// Whether the variables that the process started with have been copied into `list` yet.
    is_loaded: bool,
}

static ENVIRONMENT: SpinLock<ProcessEnvironment> = SpinLock::new(ProcessEnvironment {
    list: NO_VARIABLES,
    is_loaded: false,
});

impl ProcessEnvironment {
    fn loaded(&mut self) -> Result<&mut VariableList> {
        if !self.is_loaded {
            self.list.extend(&[start::variables()])?;
            self.is_loaded = true;
        }
        Ok(&mut self.list)
    }
}

/// Calls `read` with the whole environment, as NUL-terminated `name=value` entries. An environment
/// that was never changed is read in place, so it may have any size.
pub fn with_all<T>(read: impl FnOnce(&[u8]) -> Result<T>) -> Result<T> {
    ENVIRONMENT.with(|environment| {
        read(if environment.is_loaded {
            environment.list.bytes()
        } else {
            start::variables()
        })
    })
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
