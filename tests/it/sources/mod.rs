//! Tests of kernels and root file systems that come from archives, web servers and OCI registries.

mod archives;
mod authentication;
mod bad_archives;
mod cancelling;
mod cut_downloads;
mod fake_kernel;
mod full_cache;
mod kernel_files;
mod recipes;
mod registries;
mod registry;
mod roots;
mod server;
mod web;
mod whiteouts;
mod without_initramfs;
