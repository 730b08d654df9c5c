//! Building the parameter string of the kernel's target `verity`.

use core::ffi::CStr;

use rustix::fs::{major, minor};

use super::options::{VerityNumericOption, VerityOptions, VerityTextOption};
use super::superblock;
use crate::linux::buffer::Buffer;
use crate::linux::decimal::Decimal;
use crate::linux::sys::device_mapper::MAX_PARAMETERS;

/// The name (in keyring terms, the description) of the kernel key that holds the root hash's
/// signature.
pub const SIGNATURE_KEY: &CStr = c"sysinit:verity";

/// The device number and the size in bytes of one of a volume's block devices.
#[derive(Clone, Copy)]
pub struct VerityDevice {
    pub number: u64,
    pub size: u64,
}

/// The block devices of a dm-verity volume. One device may serve in several of these roles.
pub struct VerityDevices {
    pub data: VerityDevice,
    pub hashes: VerityDevice,
    /// The device with the codes for forward error correction.
    pub fec: Option<VerityDevice>,
}

/// The parameter string for the device-mapper target `verity`. A space follows each parameter.
pub struct VerityTargetParameters(pub Buffer<[u8; MAX_PARAMETERS]>);

impl VerityTargetParameters {
    /// Builds a volume's parameter string in `self`. A parameter that is missing from `options`
    /// gets the same default as in `veritysetup`. Returns the volume's size in 512-byte sectors, or
    /// `None` if a parameter is invalid.
    pub fn write(
        &mut self,
        devices: &VerityDevices,
        root_hash: &[u8],
        options: &mut VerityOptions<'_>,
    ) -> Option<u64> {
        let VerityDevices { data, hashes, fec } = *devices;
        let mut block_size = |which| {
            let size = options.number_or(which, 4096);
            (size.is_power_of_two() && size >= 512).then_some(size)
        };
        let data_block_size = block_size(VerityNumericOption::DataBlockSize)?;
        let hash_block_size = block_size(VerityNumericOption::HashBlockSize)?;
        let hash_offset = options.number_or(VerityNumericOption::HashOffset, 0);
        let data_size = if data.number == hashes.number {
            hash_offset
        } else {
            data.size
        };
        let data_blocks = options.number_or(
            VerityNumericOption::DataBlocks,
            data_size.checked_div(data_block_size)?,
        );
        // The hash tree starts in the block after the one in which the superblock ends.
        let mut first_hash_block = hash_offset.checked_div(hash_block_size)?;
        if options.has_superblock()? {
            let last_byte = hash_offset.checked_add(superblock::LENGTH as u64 - 1)?;
            first_hash_block = last_byte.checked_div(hash_block_size)? + 1;
        }

        self.number(options.number_or(VerityNumericOption::Format, 1))?;
        self.device(data)?;
        self.device(hashes)?;
        for number in [
            data_block_size,
            hash_block_size,
            data_blocks,
            first_hash_block,
        ] {
            self.number(number)?;
        }
        self.word(options.text_or(VerityTextOption::Algorithm, b"sha256"))?;
        self.word(root_hash)?;
        let salt = options.text_or(VerityTextOption::Salt, b"");
        self.word(if salt.is_empty() { b"-" } else { salt })?;

        let is_signed = options.text(VerityTextOption::Signature).is_some();
        let count =
            options.switches.len() + 2 * usize::from(is_signed) + 8 * usize::from(fec.is_some());
        self.number(count as u64)?;
        for switch in &options.switches {
            self.word(switch)?;
        }
        if is_signed {
            self.0
                .extend(&[b"root_hash_sig_key_desc ", SIGNATURE_KEY.to_bytes(), b" "])
                .ok()?;
        }
        if let Some(fec) = fec {
            // The error correction codes protect the data blocks, and the hash device from the
            // start of the hash tree. That range ends where the codes start if they are on the hash
            // device, and otherwise at the end of the hash device.
            let fec_offset = options.number_or(VerityNumericOption::FecOffset, 0);
            let end = if fec.number == hashes.number {
                fec_offset
            } else {
                hashes.size
            };
            let hash_blocks = end
                .checked_div(data_block_size)?
                .checked_sub(first_hash_block)?;
            self.word(b"use_fec_from_device")?;
            self.device(fec)?;
            self.word(b"fec_start")?;
            self.number(fec_offset.checked_div(data_block_size)?)?;
            self.word(b"fec_blocks")?;
            self.number(data_blocks.checked_add(hash_blocks)?)?;
            self.word(b"fec_roots")?;
            self.number(options.number_or(VerityNumericOption::FecRoots, 2))?;
        }
        data_blocks.checked_mul(data_block_size / 512)
    }

    /// Appends `word`, and rejects unusual characters. The hash algorithm's name is read from the
    /// disk and precedes the root hash, so a space in that name would let the disk supply its own
    /// root hash.
    #[inline(never)]
    fn word(&mut self, word: &[u8]) -> Option<()> {
        let is_plain = |byte: &u8| byte.is_ascii_alphanumeric() || b"-_".contains(byte);
        if word.is_empty() || !word.iter().all(is_plain) {
            return None;
        }
        self.0.extend(&[word, b" "]).ok()
    }

    #[inline(never)]
    fn number(&mut self, mut number: u64) -> Option<()> {
        let mut digits = [0; 20];
        let mut start = digits.len();
        for digit in digits.iter_mut().rev() {
            *digit = b'0' + (number % 10) as u8;
            number /= 10;
            start -= 1;
            if number == 0 {
                break;
            }
        }
        self.word(digits.get(start..)?)
    }

    /// Appends `MAJOR:MINOR`, which, unlike a path, cannot contain a space.
    #[inline(never)]
    fn device(&mut self, device: VerityDevice) -> Option<()> {
        let major = Decimal::new(major(device.number));
        let minor = Decimal::new(minor(device.number));
        self.0
            .extend(&[major.as_bytes(), b":", minor.as_bytes(), b" "])
            .ok()
    }
}

#[cfg(test)]
mod tests {
    extern crate std;
    use std::string::String;
    use std::vec::Vec;

    use super::*;

    fn device(minor: u32, size: u64) -> VerityDevice {
        let number = rustix::fs::makedev(8, minor);
        VerityDevice { number, size }
    }

    fn write(options: &mut VerityOptions<'_>) -> Option<String> {
        let devices = VerityDevices {
            data: device(1, 1 << 45),
            hashes: device(2, 1 << 20),
            fec: None,
        };
        let mut parameters = VerityTargetParameters(Buffer::new([0; _]));
        parameters.write(&devices, b"abcd", options)?;
        Some(String::from_utf8(parameters.0.bytes().into()).unwrap())
    }

    #[test]
    fn without_a_superblock_the_defaults_are_those_of_veritysetup() {
        let mut options = VerityOptions::default();
        options.add(b"superblock=no").unwrap();
        assert_eq!(
            write(&mut options).unwrap(),
            "1 8:1 8:2 4096 4096 8589934592 0 sha256 abcd - 0 "
        );
    }

    #[test]
    fn a_damaged_superblock_is_refused_or_gives_one_word_for_each_field() {
        let mut valid = [0; superblock::LENGTH];
        valid[..9].copy_from_slice(b"verity\0\0\x01");
        valid[32..38].copy_from_slice(b"sha256");
        valid[64..72].copy_from_slice(b"\0\x10\0\0\0\x10\0\0");
        let mut random = fastrand::Rng::with_seed(12);
        let mut accepted = 0;
        for _ in 0..20_000 {
            let mut bytes = valid;
            for _ in 0..3 {
                bytes[random.usize(..96)] = random.choice(*b"\0\x01\x10 \t\\a\xa0\xff").unwrap();
            }
            let (mut salt, mut options) = ([0; _], VerityOptions::default());
            let applied = superblock::apply(&bytes, &mut salt, &mut options);
            let Some(text) = applied.and_then(|()| write(&mut options)) else {
                continue;
            };
            let words: Vec<&str> = text.split_whitespace().collect();
            assert_eq!(
                (words.len(), words[6], words[8]),
                (11, "1", "abcd"),
                "{text}"
            );
            assert!(!text.contains('\\') && words[9].len() <= 512, "{text}");
            accepted += 1;
        }
        assert!(accepted > 1000);
    }
}
