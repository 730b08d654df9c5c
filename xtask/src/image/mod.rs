//! Tools, example kernels and the benchmark of `image-runner`.

use crate::packages::Package;

/// What the tests of `image-runner` need.
pub const PACKAGES: &[Package] = &[];
