//! A container's init that uses the feature `alloc`. It runs the command in the file that
//! `$COMMAND` names. Each line of that file is a `NAME=VALUE` variable, or else the program or an
//! argument.
#![no_std]
#![no_main]

extern crate alloc;

use alloc::format;
use alloc::vec::Vec;

use sysinit::process::Command;
use sysinit::{Ending, Error, Result, Status, env, fs, step};

sysinit::entry!(main);

fn main() -> ! {
    sysinit::end_with(Ending::Exit);
    sysinit::run(step("command", run_command))
}

fn run_command() -> Result<Status> {
    let path = env::var("COMMAND").ok_or(Error::new("find", "$COMMAND"))?;
    let text = fs::read_to_string(path)?;
    let mut words = Vec::new();
    for line in text.lines() {
        match line.split_once('=') {
            Some((name, value)) => env::set(name, value)?,
            None => words.push(line),
        }
    }
    let (program, arguments) = words.split_first().ok_or(Error::new("find", "a program"))?;
    Command::new(format!("/bin/{program}"))
        .args(arguments)
        .run()
}
