//! Reading files from the host through QEMU's
//! [fw_cfg](https://www.qemu.org/docs/master/specs/fw_cfg.html) device.

const SIGNATURE: u16 = 0;
const DIRECTORY: u16 = 0x19;

/// QEMU's fw_cfg device, represented by the two functions that access its registers. Each
/// architecture supplies its own pair.
#[derive(Clone, Copy)]
pub struct FwCfg {
    /// Selects the item with the given key, and rewinds to its first byte.
    pub select: fn(u16),
    /// Reads the next byte of the selected item.
    pub next_byte: fn() -> u8,
}

/// An entry of fw_cfg's file directory.
struct FwCfgFile {
    size: u32,
    key: u16,
    /// The file's name, NUL-terminated.
    name: [u8; 56],
}

impl FwCfg {
    /// Returns the bytes of the file in which `image-runner` passes the test arguments, or `None`
    /// if the device or the file is absent.
    pub fn arguments(self) -> Option<impl Iterator<Item = u8>> {
        (self.select)(SIGNATURE);
        if self.next_bytes() != *b"QEMU" {
            return None;
        }
        let file = self.find(b"opt/sysinit/test-args\0")?;
        (self.select)(file.key);
        Some((0..file.size).map(move |_| (self.next_byte)()))
    }

    fn find(self, name: &[u8]) -> Option<FwCfgFile> {
        (self.select)(DIRECTORY);
        let count = u32::from_be_bytes(self.next_bytes());
        (0..count)
            .map(|_| self.next_file())
            .find(|file| file.name.starts_with(name))
    }

    fn next_file(self) -> FwCfgFile {
        let size = u32::from_be_bytes(self.next_bytes());
        let key = u16::from_be_bytes(self.next_bytes());
        let _reserved: [u8; 2] = self.next_bytes();
        FwCfgFile {
            size,
            key,
            name: self.next_bytes(),
        }
    }

    fn next_bytes<const N: usize>(self) -> [u8; N] {
        core::array::from_fn(|_| (self.next_byte)())
    }
}
