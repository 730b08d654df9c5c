//! The numbers that a kernel's release or QEMU's version starts with.

use std::fmt;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Version {
    major: u32,
    minor: u32,
}

impl Version {
    /// The oldest kernel that is tested. An older one is not refused.
    pub const OLDEST_SUPPORTED: Self = Self::new(5, 10);

    pub const fn new(major: u32, minor: u32) -> Self {
        Self { major, minor }
    }

    /// Of a release such as `6.12.0-amd64`. A number that is missing is 0.
    pub fn of(release: &str) -> Self {
        let mut numbers = release
            .split(|c: char| !c.is_ascii_digit())
            .map(|digits| digits.parse().unwrap_or(0));
        Self {
            major: numbers.next().unwrap_or(0),
            minor: numbers.next().unwrap_or(0),
        }
    }
}

impl fmt::Display for Version {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.{}", self.major, self.minor)
    }
}
