//! Demonstrates each way in which a step of an init can end. The first argument selects the way.
//! None of the ways makes the kernel panic.
#![no_std]
#![no_main]

#[cfg(feature = "std")]
extern crate std;

use core::hint::black_box;

use sysinit::mount::{self, Mount};
use sysinit::{Ending, Errno, Error, Result, Status, console, defer, env, step, system};

const EBUSY: i32 = Errno::BUSY.raw_os_error();

sysinit::entry!(main);

fn main() -> ! {
    let how = env::args().nth(1).unwrap_or_default();
    #[cfg(feature = "std")]
    let with_std = sysinit::std_step("with std", || match how {
        b"any-error" => Ok(Status::exited(
            std::string::ToString::to_string("x").parse()?,
        )),
        b"exit" => std::process::exit(9),
        _ => Ok(Status::SUCCESS),
    });
    #[cfg(not(feature = "std"))]
    let with_std = ();
    sysinit::run((
        step("mount", mount::essential),
        step("consoles", console::connect),
        step("defer", || {
            defer(|| console::print("first\n"))?;
            defer(|| console::print("second\n"))
        }),
        with_std,
        step("work", || work(how)),
        step("last", || console::print("last step\n")),
    ))
}

fn work(how: &[u8]) -> Result<Status> {
    match how {
        b"status" => return Ok(Status::exited(7)),
        b"error" => Mount::new("no-such-fs", "/mnt").mount()?,
        b"panic" => panic!("the answer is {}", black_box(42)),
        b"overflow" => recurse(0),
        b"clean-up" => defer(|| Err(Error::new("tidy", "up").with_errno(EBUSY)))?,
        b"reboot" => match system::reboot()? {},
        b"halt" => {
            sysinit::end_with(Ending::Halt);
            sysinit::omit_exit_line();
        }
        _ => {}
    }
    Ok(Status::SUCCESS)
}

fn recurse(depth: usize) {
    if black_box([depth; 64])[0] < usize::MAX {
        recurse(depth + 1);
    }
    black_box(());
}
