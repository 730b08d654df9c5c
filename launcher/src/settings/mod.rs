//! Flags, variables and files to one `Spec`.

pub mod value;
