//! The program's stdin, stdout and stderr.

mod closed_reader;
mod input;
mod output;
mod unread_input;
