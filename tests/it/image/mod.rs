//! Bootable images under `image-runner`.
