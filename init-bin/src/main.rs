//! The stock init.
fn main() {}
