//! The harness's runtime support when `std` is linked. `std` then owns the panic handler, and a
//! fork must go through libc.

extern crate std;

use std::any::Any;
use std::boxed::Box;
use std::fmt::Display;
use std::io::Write;
use std::panic::Location;
use std::string::String;

use rustix::io::Errno;

/// Installs a panic hook that calls `handler` with each panic's location and message, before the
/// panic unwinds.
pub fn catch_panics(handler: fn(Option<&Location<'_>>, &dyn Display)) {
    std::panic::set_hook(Box::new(move |info| {
        handler(info.location(), &message(info.payload()));
    }));
}

fn message(payload: &dyn Any) -> &str {
    if let Some(formatted) = payload.downcast_ref::<String>() {
        formatted
    } else if let Some(literal) = payload.downcast_ref::<&str>() {
        literal
    } else {
        "Box<dyn Any>"
    }
}

pub fn flush() {
    let _ = std::io::stdout().flush();
}

#[allow(unsafe_code)]
pub fn fork() -> rustix::io::Result<i32> {
    unsafe extern "C" {
        fn fork() -> i32;
    }
    flush();
    // SAFETY: the child works on its own copy of all memory, and libc's `fork` resets libc's locks
    // in the child.
    let pid = unsafe { fork() };
    if pid == -1 {
        let errno = std::io::Error::last_os_error().raw_os_error();
        return Err(errno.map_or(Errno::PERM, Errno::from_raw_os_error));
    }
    Ok(pid)
}

/// Calls `body`, and returns true if it returned normally, or false if it panicked.
pub fn call(body: fn()) -> bool {
    let returned = std::panic::catch_unwind(body).is_ok();
    flush();
    returned
}
