//! Generates tar archives, including malformed ones that no tool would write.

use anyhow::Result;
use fastrand::Rng;

use super::{ParserSample, put, word};

const BLOCK: usize = 512;

/// The values of a tar header's `typeflag`.
pub mod kind {
    /// A regular file.
    pub const FILE: u8 = b'0';
    /// A hard link.
    pub const HARD_LINK: u8 = b'1';
    /// A symbolic link.
    pub const LINK: u8 = b'2';
    /// A character device.
    pub const DEVICE: u8 = b'3';
    /// A GNU long name: the member's content is the name of the next member.
    pub const LONG_NAME: u8 = b'L';
}

/// Returns a tar header for one member. The trailing comments below give each field's POSIX name.
pub fn header(kind: u8, name: &str, target: &str, size: u64) -> Vec<u8> {
    let mut header = vec![0; BLOCK];
    put(&mut header, 0, name); // name
    put(&mut header, 100, "0006755\x000000000\x000000000"); // mode, uid, gid
    put(&mut header, 124, format!("{size:012o}00000000000")); // size, mtime
    put(&mut header, 148, "        "); // chksum
    put(&mut header, 156, [kind]); // typeflag
    put(&mut header, 157, target); // linkname
    put(&mut header, 257, "ustar  "); // magic
    let sum: u32 = header.iter().map(|&byte| u32::from(byte)).sum();
    put(&mut header, 148, format!("{sum:06o}\0"));
    header
}

/// Returns a tar member, both header and content, for a regular file with the setuid bit.
pub fn file(name: &str, content: &str) -> Vec<u8> {
    let mut bytes = header(kind::FILE, name, "", content.len() as u64);
    bytes.extend(content.as_bytes());
    bytes.resize(bytes.len().next_multiple_of(BLOCK), 0);
    bytes
}

pub(super) fn sample(rng: &mut Rng) -> Result<ParserSample> {
    let (directory, name) = (format!("real-{}", word(rng)), word(rng));
    let target = format!("{}{directory}", ["", "/", "../../"][rng.usize(..3)]);
    let members = [
        file(&format!("{directory}/first"), &word(rng)),
        header(kind::LINK, "link", &target, 0),
        file(&format!("link/new-{name}"), ""),
        header(kind::HARD_LINK, "same", "link/first", 0),
        header(kind::DEVICE, "zero", "", 0),
        file(&format!(".wh.lost-{name}"), ""),
    ];
    Ok(ParserSample {
        bytes: members.concat(),
        expected: format!("/link>{target} /{directory}/first /{directory}/new-{name} /same /zero"),
    })
}
