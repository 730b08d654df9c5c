//! Tests of the launcher as the program through which Go, cargo and nextest run test binaries. They
//! also cover what such binaries need in a guest: host directories, output files and kernel
//! modules.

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
