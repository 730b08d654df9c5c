//! Parsing the options of a verity volume, which are those of
//! [`veritytab(5)`](https://man7.org/linux/man-pages/man5/veritytab.5.html).

use crate::linux::table::{self, ByteSplitter, columns, rows};

/// The on/off options, which take no value. Each row has an option's name in `veritytab`, and then
/// the kernel's name for the same option.
const SWITCHES: &[u8] = b"\
ignore-corruption ignore_corruption
restart-on-corruption restart_on_corruption
panic-on-corruption panic_on_corruption
restart-on-error restart_on_error
panic-on-error panic_on_error
ignore-zero-blocks ignore_zero_blocks
check-at-most-once check_at_most_once
use-tasklets try_verify_in_tasklet";

/// The options whose value is a number, in the order of [`VerityNumericOption`].
const NUMBERS: &[u8] =
    b"format data-block-size hash-block-size data-blocks hash-offset fec-offset fec-roots";
/// The options whose value is a text, in the order of [`VerityTextOption`].
const TEXTS: &[u8] = b"superblock hash salt fec-device root-hash-signature";

/// Identifies one of the numeric parameters of a dm-verity volume.
#[derive(Clone, Copy)]
pub enum VerityNumericOption {
    Format,
    DataBlockSize,
    HashBlockSize,
    DataBlocks,
    HashOffset,
    FecOffset,
    FecRoots,
}

/// Identifies one of the text parameters of a dm-verity volume.
#[derive(Clone, Copy)]
pub enum VerityTextOption {
    Superblock,
    Algorithm,
    /// The salt in hexadecimal, or `-`.
    Salt,
    FecDevice,
    Signature,
}

/// The parameters of a verity volume. A parameter that was not given is `None`.
#[derive(Default)]
pub struct VerityOptions<'a> {
    numbers: [Option<u64>; 7],
    texts: [Option<&'a [u8]>; 5],
    /// The kernel's names of the on/off options that were given.
    pub switches: heapless::Vec<&'a [u8], 16>,
}

impl<'a> VerityOptions<'a> {
    /// Adds the comma-separated options in `list`. The error is the text of the first invalid option.
    pub fn add(&mut self, list: &'a [u8]) -> Result<(), &'a [u8]> {
        ByteSplitter::new(list, b',').try_for_each(|option| self.add_one(option).ok_or(option))
    }

    fn add_one(&mut self, option: &'a [u8]) -> Option<()> {
        let mut parts = ByteSplitter::new(option, b'=');
        let (name, value) = (parts.next()?, parts.rest());
        let index_in = |names| columns(names).position(|known| known == name);
        if let Some(index) = index_in(NUMBERS) {
            *self.numbers.get_mut(index)? = Some(table::number(value)?);
        } else if let Some(index) = index_in(TEXTS) {
            *self.texts.get_mut(index)? = Some(value);
        } else {
            let mut switch = rows(SWITCHES)
                .map(columns)
                .find(|row| row.clone().next() == Some(option))?;
            self.switches.push(switch.nth(1)?).ok()?;
        }
        Some(())
    }

    pub fn text(&self, which: VerityTextOption) -> Option<&'a [u8]> {
        self.texts[which as usize]
    }

    /// Returns the numeric parameter `which`, after setting it to `default` if it was not given.
    pub fn number_or(&mut self, which: VerityNumericOption, default: u64) -> u64 {
        *self.numbers[which as usize].get_or_insert(default)
    }

    /// Returns the text parameter `which`, after setting it to `default` if it was not given.
    pub fn text_or(&mut self, which: VerityTextOption, default: &'a [u8]) -> &'a [u8] {
        self.texts[which as usize].get_or_insert(default)
    }

    /// Returns whether the volume has a superblock, or `None` if `superblock=` is not a boolean.
    pub fn has_superblock(&self) -> Option<bool> {
        let value = self.text(VerityTextOption::Superblock).unwrap_or(b"yes");
        let index = columns(b"no yes false true off on 0 1").position(|word| word == value)?;
        Some(index % 2 == 1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_option_sets_its_own_parameter() {
        let mut options = VerityOptions::default();
        let list = b"fec-roots=7,fec-offset=6,hash-offset=5,data-blocks=4,hash-block-size=3,\
            data-block-size=2,format=1,root-hash-signature=/s,fec-device=/f,salt=ab,hash=sha1,\
            superblock=off,use-tasklets";
        options.add(list).unwrap();
        assert_eq!(options.numbers, [1, 2, 3, 4, 5, 6, 7].map(Some));
        assert_eq!(options.number_or(VerityNumericOption::FecRoots, 2), 7);
        assert_eq!(options.text(VerityTextOption::Signature), Some(&b"/s"[..]));
        assert_eq!(options.has_superblock(), Some(false));
        assert_eq!(options.switches, [b"try_verify_in_tasklet"]);
    }

    #[test]
    fn an_invalid_option_is_named() {
        for option in [
            "format=x",
            "format",
            "ignore_corruption",
            "use-tasklets=1",
            "=",
        ] {
            let option = option.as_bytes();
            assert_eq!(VerityOptions::default().add(option), Err(option));
        }
    }
}
