//! A library with five tests, two of which fail on purpose.
#![no_std]
#![cfg_attr(test, no_main)]

#[cfg(test)]
sysinit::harness::main!();

/// The number of pages that hold `bytes`.
pub fn pages(bytes: u32) -> u32 {
    assert!(bytes > 0, "an empty region");
    bytes.div_ceil(4096)
}

#[cfg(test)]
mod tests {
    use super::pages;

    sysinit::harness::tests! {
        fn passes() {
            assert_eq!(pages(4097), 2);
        }

        #[should_panic(expected = "empty")]
        fn panics_as_expected() {
            pages(0);
        }

        fn fails_an_assertion() {
            assert_eq!(pages(4096), 2, "on purpose");
        }

        #[should_panic]
        fn does_not_panic() {
            pages(1);
        }

        #[ignore = "only on request"]
        fn is_ignored() {
            assert_eq!(pages(u32::MAX), 1 << 20);
        }
    }
}
