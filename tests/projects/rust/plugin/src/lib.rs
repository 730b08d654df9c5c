//! A library that a test opens by its name.

#[unsafe(no_mangle)]
pub extern "C" fn plugin() {}
