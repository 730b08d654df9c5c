//! The message in which PID 1 tells its pre-forked child what to execute. The message goes through
//! a pipe inside the guest, and is not part of the wire protocol.

use core::ffi::CStr;

use rustix::io::{Errno, Result};

use crate::wire::{Field, Sink, Text};

/// PID 1's instruction to its waiting child: which program to execute, and how.
pub struct ExecRequest<'a> {
    /// Whether stderr is redirected to stdout.
    pub merged: bool,
    pub has_prelude: bool,
    pub path: &'a CStr,
    pub working_dir: &'a CStr,
    /// The program's `argv`, as consecutive NUL-terminated strings.
    pub arguments: &'a [u8],
    /// The program's environment, as consecutive NUL-terminated `name=value` strings.
    pub variables: &'a [u8],
}

impl<'a> ExecRequest<'a> {
    pub fn write(&self, sink: Sink<'_>) {
        let arguments_length = self.arguments.len() as u32;
        self.merged.write(sink);
        self.has_prelude.write(sink);
        arguments_length.write(sink);
        sink(self.path.to_bytes_with_nul());
        sink(self.working_dir.to_bytes_with_nul());
        sink(self.arguments);
        sink(self.variables);
    }

    /// Decodes a request. Fails if the request has no arguments, as when PID 1 closed the pipe
    /// without writing to it.
    pub fn read(mut bytes: &'a [u8]) -> Result<Self> {
        let merged = bool::read(&mut bytes);
        let has_prelude = bool::read(&mut bytes);
        let arguments_length = u32::read(&mut bytes) as usize;
        let path = Text::read(&mut bytes).as_c_str();
        let working_dir = Text::read(&mut bytes).as_c_str();
        match bytes.split_at_checked(arguments_length) {
            Some((arguments, variables)) if !arguments.is_empty() => Ok(Self {
                merged,
                has_prelude,
                path,
                working_dir,
                arguments,
                variables,
            }),
            _ => Err(Errno::INVAL),
        }
    }
}
