//! Looking for a program in `PATH`.

use core::convert::Infallible;

use rustix::io::{Errno, Result};

use super::spawn::PreparedCommand;
use crate::linux::c_text::CStrBuffer;
use crate::linux::{sys, variables};

/// The search path if `PATH` is not set, as is the case for PID 1.
const DEFAULT_PATH: &[u8] = b"/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin";

/// Searches a list of directories for the command's program, and executes the first executable
/// match. The list is the command's own search directories if it has any, and otherwise the `PATH`
/// in `environment`. A name that contains a slash is executed as a path, without a search.
pub fn execute(command: &PreparedCommand<'_>, environment: &[u8]) -> Result<Infallible> {
    let (name, arguments) = (command.path, command.arguments);
    if name.is_empty() || name.to_bytes().contains(&b'/') {
        return sys::execve(name, arguments, environment);
    }
    let directories = match command.setup.search_directories {
        Some(directories) => directories,
        None => variables::get(environment, b"PATH").unwrap_or(DEFAULT_PATH),
    };
    let mut reason = Errno::NOENT;
    let mut path = CStrBuffer::new();
    for directory in directories.split(|&byte| byte == b':') {
        let directory = if directory.is_empty() {
            b"."
        } else {
            directory
        };
        let Ok(path) = path.join(&[directory, b"/", name.to_bytes()]) else {
            continue;
        };
        match sys::execve(path, arguments, environment) {
            Err(Errno::NOENT | Errno::NOTDIR) => {}
            Err(Errno::ACCESS) => reason = Errno::ACCESS,
            failed => return failed,
        }
    }
    Err(reason)
}
