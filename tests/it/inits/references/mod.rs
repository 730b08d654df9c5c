//! Comparisons of sysinit with the standard tools that it stands in for, on generated inputs.

mod blkid;
mod modprobe;
mod mount;
mod udev;
