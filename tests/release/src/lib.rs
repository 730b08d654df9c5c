//! Only the examples matter. They are the unchanged examples of each release.
#![no_std]
