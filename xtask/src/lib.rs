//! What `cargo xtask` and the end-to-end tests share: tools, cross-builds and guest programs.

pub mod bench;
pub mod cross;
pub mod debian;
pub mod dist;
pub mod example;
pub mod guests;
pub mod harness;
pub mod image;
pub mod init;
pub mod lint;
pub mod packages;
pub mod reliability;
pub mod run;
pub mod runners;
pub mod test;
pub mod workspace;

#[cfg(doctest)]
#[doc = include_str!("../../docs/library.md")]
struct LibraryPage;
