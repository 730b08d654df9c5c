//! Building and running bootable images.
