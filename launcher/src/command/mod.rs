//! The `launcher` command. Start reading at [`main`].

mod check;
mod coverage;
mod entry;
mod false_pass;
mod matrix;
mod print;
mod report;
mod shared_stdin;
mod shell;

pub use entry::main;
