//! The `image-runner` command.
fn main() {}
