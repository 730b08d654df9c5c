//! The launcher as the runner of Go, cargo and nextest, and the directories, outputs and modules
//! that tests need.

mod cargo;
mod cargo_layout;
mod ci;
mod copies;
mod directories;
mod go;
mod go_files;
mod manual;
mod modules;
mod nextest;
mod outputs;
mod project;
mod shell_flag;
