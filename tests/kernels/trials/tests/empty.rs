//! A suite that has no tests, and whose `after` hook panics.
#![no_std]
#![no_main]

use sysinit::harness::{self, Suite};

harness::main!(Suite::new("empty").after(|_| panic!("no way to tidy up")));
