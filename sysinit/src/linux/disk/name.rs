//! Parsing the names by which `/etc/fstab` and `root=` refer to a disk.

use super::identifiers::Disk;
use crate::linux::buffer::Buffer;
use crate::linux::table::{self, ByteSplitter};

/// Which property of a disk a name such as `LABEL=data` is compared with.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum DiskMatchKey {
    Uuid,
    Label,
    PartUuid,
    PartLabel,
    /// The first characters of a partition's id. The kernel's `root=` accepts such a prefix.
    PartUuidPrefix,
    /// A path in `/dev/disk/by-id` or `/dev/disk/by-path`.
    Link,
    /// A device number.
    Number(u64),
    /// Any other path, such as `/dev/vda`. Such a path is opened directly, and is not compared with
    /// any disk's properties.
    Path,
}

/// The space-separated prefixes that a disk's name can start with: four in the style of
/// `/etc/fstab`, and then four udev directories. Each group of four is in the order of [`TAGS`].
const PREFIXES: &[u8] = b"UUID= LABEL= PARTUUID= PARTLABEL= \
    /dev/disk/by-uuid/ /dev/disk/by-label/ /dev/disk/by-partuuid/ /dev/disk/by-partlabel/";
const TAGS: [DiskMatchKey; 4] = [
    DiskMatchKey::Uuid,
    DiskMatchKey::Label,
    DiskMatchKey::PartUuid,
    DiskMatchKey::PartLabel,
];

/// A parsed reference to a disk, such as `LABEL=data` or `/dev/vda`.
pub struct DiskName {
    tag: DiskMatchKey,
    /// The value that the identifier must have, without quotes and escapes.
    value: Buffer<[u8; 2048]>,
    /// The number to add to the matching partition's number, from `PARTNROFF=`.
    pub partition_offset: i64,
}

impl DiskName {
    pub const fn new() -> Self {
        Self {
            tag: DiskMatchKey::Path,
            value: Buffer::new([0; _]),
            partition_offset: 0,
        }
    }

    /// Parses `name` into `self`, which must be newly created. `name` is a path, or a tag such as
    /// `LABEL="a b"`. Returns `None` if it is neither.
    pub fn parse(&mut self, name: &[u8]) -> Option<()> {
        let is_path = name.starts_with(b"/");
        for (index, prefix) in table::columns(PREFIXES).enumerate() {
            if let Some(value) = name.strip_prefix(prefix) {
                self.tag = TAGS[index % TAGS.len()];
                return if is_path {
                    self.set_unescaped(value)
                } else {
                    self.set(unquote(value))
                };
            }
        }
        if name.starts_with(b"/dev/disk/") {
            self.tag = DiskMatchKey::Link;
            return self.set(name);
        }
        is_path.then_some(())
    }

    /// Like [`Self::parse`], and also takes the forms that only the kernel's `root=` has.
    pub fn parse_root(&mut self, name: &[u8]) -> Option<()> {
        if let Some(value) = name.strip_prefix(b"PARTUUID=") {
            let mut parts = ByteSplitter::new(unquote(value), b'/');
            self.tag = DiskMatchKey::PartUuidPrefix;
            self.set(unquote(parts.next()?))?;
            if !parts.rest().is_empty() {
                self.partition_offset = match parts.rest().strip_prefix(b"PARTNROFF=")? {
                    [b'-', digits @ ..] => (table::number(digits)? as i64).wrapping_neg(),
                    [b'+', digits @ ..] | digits => table::number(digits)? as i64,
                };
            }
            return Some(());
        }
        self.parse(name).or_else(|| {
            self.tag = DiskMatchKey::Number(device_number(name)?);
            Some(())
        })
    }

    /// Returns whether the block devices must be searched for this name. Otherwise the name is a
    /// plain path, which only needs to be opened.
    pub fn needs_search(&self) -> bool {
        !matches!(self.tag, DiskMatchKey::Path)
    }

    pub fn matches(&self, disk: &Disk) -> bool {
        let wanted = self.value.bytes();
        let id = match self.tag {
            DiskMatchKey::Label => return disk.label() == Some(wanted.trim_ascii_end()),
            DiskMatchKey::PartLabel => return disk.part_label() == Some(wanted.trim_ascii_end()),
            DiskMatchKey::Number(number) => return disk.number == number,
            DiskMatchKey::Link | DiskMatchKey::Path => {
                let mut is_found = false;
                disk.for_each_link(|link| is_found |= link == wanted);
                return is_found;
            }
            DiskMatchKey::Uuid => disk.uuid(),
            DiskMatchKey::PartUuid => disk.part_uuid(),
            DiskMatchKey::PartUuidPrefix => disk.part_uuid().and_then(|id| id.get(..wanted.len())),
        };
        id.is_some_and(|id| !id.is_empty() && id.eq_ignore_ascii_case(wanted))
    }

    #[inline(never)]
    fn set(&mut self, value: &[u8]) -> Option<()> {
        self.value.extend(&[value]).ok()
    }

    /// Decodes the file name of a link in `/dev/disk`, and stores the result in `self.value`. udev
    /// escapes some bytes in such names: for example, `\x20` stands for a space.
    fn set_unescaped(&mut self, mut escaped: &[u8]) -> Option<()> {
        loop {
            let (byte, rest) = match escaped {
                [b'\\', b'x', high, low, rest @ ..] => (hexadecimal(&[*high, *low])? as u8, rest),
                [byte, rest @ ..] => (*byte, rest),
                [] => return Some(()),
            };
            self.set(&[byte])?;
            escaped = rest;
        }
    }
}

#[inline(never)]
fn unquote(value: &[u8]) -> &[u8] {
    match value {
        [b'"', inner @ .., b'"'] | [b'\'', inner @ .., b'\''] => inner,
        _ => value,
    }
}

/// Parses `MAJOR:MINOR`, or a device number in hexadecimal such as `fe01`.
fn device_number(name: &[u8]) -> Option<u64> {
    let mut parts = ByteSplitter::new(name, b':');
    let first = parts.next()?;
    let Some(minor) = parts.next() else {
        // The kernel's 32-bit encoding of a device number equals the one that `stat` reports.
        return hexadecimal(first.strip_prefix(b"0x").unwrap_or(first));
    };
    let major = table::number(first)?.try_into().ok()?;
    Some(rustix::fs::makedev(
        major,
        table::number(minor)?.try_into().ok()?,
    ))
}

#[inline(never)]
fn hexadecimal(digits: &[u8]) -> Option<u64> {
    let mut value: u64 = 0;
    for &digit in digits {
        value = value.checked_mul(16)? | u64::from(char::from(digit).to_digit(16)?);
    }
    Some(value)
}

#[cfg(test)]
mod tests {
    extern crate std;
    use std::format;
    use std::string::String;
    use std::vec::Vec;

    use super::*;

    fn parse_root(text: &str) -> Option<(DiskMatchKey, Vec<u8>, i64)> {
        let mut name = DiskName::new();
        name.parse_root(text.as_bytes())?;
        Some((name.tag, name.value.bytes().into(), name.partition_offset))
    }

    #[test]
    fn a_label_is_read_back_from_its_quoted_and_its_escaped_form() {
        let mut random = fastrand::Rng::with_seed(14);
        for _ in 0..2000 {
            let label: String = (0..random.usize(1..12))
                .map(|_| {
                    random
                        .choice("ax2 /\\=\"é".chars().collect::<Vec<_>>())
                        .unwrap()
                })
                .collect();
            let mut escaped = label.clone();
            for special in ['\\', ' ', '/', '"'] {
                escaped = escaped.replace(special, &format!("\\x{:02x}", special as u8));
            }
            for (text, tag) in [
                (format!("LABEL=\"{label}\""), DiskMatchKey::Label),
                (format!("PARTLABEL='{label}'"), DiskMatchKey::PartLabel),
                (format!("/dev/disk/by-label/{escaped}"), DiskMatchKey::Label),
                (
                    format!("/dev/disk/by-partlabel/{escaped}"),
                    DiskMatchKey::PartLabel,
                ),
            ] {
                assert_eq!(parse_root(&text), Some((tag, label.clone().into(), 0)));
            }
        }
    }

    #[test]
    fn a_device_number_is_read_in_each_of_the_kernels_forms() {
        let mut random = fastrand::Rng::with_seed(15);
        for _ in 0..2000 {
            let (major, minor) = (random.u32(1..1 << 12), random.u32(..1 << 20));
            let encoded = (minor & 0xff) | major << 8 | (minor & !0xff) << 12;
            let expected = DiskMatchKey::Number(rustix::fs::makedev(major, minor));
            for text in [
                format!("{major}:{minor}"),
                format!("{major}:{minor}:0:"),
                format!("{encoded:04x}"),
                format!("0x{encoded:X}"),
            ] {
                assert_eq!(parse_root(&text).unwrap().0, expected, "{text}");
            }
        }
    }

    #[test]
    fn a_partition_offset_has_a_sign_and_a_malformed_name_is_refused() {
        for (offset, expected) in [("2", 2), ("+2", 2), ("-1", -1)] {
            assert_eq!(
                parse_root(&format!("PARTUUID=ab-01/PARTNROFF={offset}")),
                Some((DiskMatchKey::PartUuidPrefix, b"ab-01".into(), expected))
            );
        }
        for text in [
            "",
            "vda",
            "8:x",
            "ID=a",
            "PARTUUID=",
            "PARTUUID=a/b",
            "PARTUUID=a/PARTNROFF=",
        ] {
            assert_eq!(parse_root(text), None, "{text}");
        }
    }
}
