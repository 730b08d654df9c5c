//! An environment for a child program, separate from this process's own.

use super::store;
use crate::linux::bytes::AsBytes;
use crate::linux::error::{Context, Result};
use crate::linux::variables::{self, NO_VARIABLES, VariableList};

/// A set of environment variables for a child program, to pass to
/// [`Command::environment`](crate::process::Command::environment). Without the feature `alloc`, its
/// capacity is 32 KiB.
///
/// ```no_run
/// use sysinit::{env::Environment, process::Command};
///
/// let mut environment = Environment::new();
/// environment.set("PATH", "/bin")?;
/// Command::new("env").search_path().environment(&environment).run()?;
/// # Ok::<(), sysinit::Error>(())
/// ```
pub struct Environment {
    list: VariableList,
}

impl Environment {
    /// Creates an environment with no variables.
    pub const fn new() -> Self {
        Self { list: NO_VARIABLES }
    }

    /// Creates a copy of this process's environment.
    ///
    /// # Errors
    ///
    /// Without the feature `alloc`, fails with `E2BIG` if this process's environment is larger than
    /// 32 KiB.
    pub fn inherited() -> Result<Self> {
        let mut copy = Self::new();
        store::with_all(|list| copy.list.extend(&[list]))
            .context("exceed sysinit's capacity to copy", "the environment")?;
        Ok(copy)
    }

    /// Returns the value of the variable `name`, or `None` if the variable is not set.
    pub fn get(&self, name: impl AsBytes) -> Option<&[u8]> {
        variables::get(self.list.bytes(), name.as_text_bytes())
    }

    /// Sets the variable `name` to `value`.
    ///
    /// # Errors
    ///
    /// Fails with `EINVAL` if `name` is empty or contains `=`, or if `name` or `value` contains a
    /// NUL. Without the feature `alloc`, fails with `E2BIG` if the environment would exceed 32 KiB.
    pub fn set(&mut self, name: impl AsBytes, value: impl AsBytes) -> Result {
        let name = name.as_text_bytes();
        let value = value.as_text_bytes();
        variables::check(name, value)
            .and_then(|()| variables::set(&mut self.list, name, value))
            .map_err(|errno| variables::set_error(name, errno))
    }

    /// Removes the variable `name`, if it is set.
    pub fn remove(&mut self, name: impl AsBytes) {
        if let Some(entry) = variables::locate(self.list.bytes(), name.as_text_bytes()) {
            self.list.remove(entry);
        }
    }

    /// Returns all variables, as NUL-terminated `name=value` entries.
    pub(crate) fn list(&self) -> &[u8] {
        self.list.bytes()
    }
}

impl Default for Environment {
    fn default() -> Self {
        Self::new()
    }
}
