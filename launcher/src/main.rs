//! The `launcher` command.

use std::process::ExitCode;

fn main() -> ExitCode {
    sysinit_launcher::__private::main(std::env::args_os().skip(1)).into()
}
