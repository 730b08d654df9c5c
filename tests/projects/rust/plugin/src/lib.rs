//! A shared library that a test loads with `dlopen`, by its file name alone.

#[unsafe(no_mangle)]
pub extern "C" fn plugin() {}
