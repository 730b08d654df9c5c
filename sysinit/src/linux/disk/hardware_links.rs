//! The names that udev gives a disk in `/dev/disk/by-id` and `/dev/disk/by-path`.

use rustix::fs::CWD;

use super::fields::has_magic;
use super::sysfs;
use crate::linux::binary::bytes_at;
use crate::linux::buffer::Buffer;
use crate::linux::c_text::{CStrBuffer, PATH_MAX};
use crate::linux::decimal::Decimal;
use crate::linux::table::{ByteSplitter, columns, rows};

/// The patterns of the link names in `/dev/disk/by-id`, one in each row. A row has the name's
/// prefix, and then the sysfs files whose contents form the rest of the name. A row applies to a
/// disk only if the disk has all of those files.
const ID_FORMS: &[u8] = b"\
id/virtio- /serial
id/nvme- /wwid
id/nvme- /device/model /device/serial
id/nvme- /device/model /device/serial /nsid
id/mmc- /device/name /device/serial
id/ata- /device/vpd_pg89
id/wwn-0x /device/wwid
id/scsi-3 /device/wwid
id/scsi-0 /device/vendor /device/model /device/vpd_pg83";

/// A buffer for part of the name of a link in `/dev/disk`. No file name is longer than 255 bytes.
type LinkNamePart = Buffer<[u8; 256]>;

/// Calls `visit` with the path of each link that udev would create for one partition. `disk` is the
/// device number of the whole disk, and `partition` is the partition's number, or 0 for the whole
/// disk.
pub fn for_each(disk: u64, partition: u64, visit: &mut dyn FnMut(&[u8])) {
    let mut emit = |prefix: &[u8], name: &[u8]| {
        let mut path = Buffer::new([0; 512]);
        let _ = path.extend(&[b"/dev/disk/by-", prefix, name]);
        if partition > 0 {
            let _ = path.extend(&[b"-part", Decimal::new(partition as u32).as_bytes()]);
        }
        visit(path.bytes());
    };
    for form in rows(ID_FORMS) {
        let mut words = columns(form);
        let prefix = words.next().unwrap_or_default();
        let mut id = LinkNamePart::new([0; _]);
        if words.all(|file| append_file(disk, file, &mut id).is_some()) {
            let name = sanitize(id.bytes());
            if !name.bytes().is_empty() {
                emit(prefix, name.bytes());
            }
        }
    }
    for_each_by_path(disk, &mut emit);
}

/// Reads one sysfs attribute of the disk whose device number is `disk`, and appends the identifying
/// text in that attribute to `id`. `file` is the attribute's path, such as `/device/model`.
fn append_file(disk: u64, file: &[u8], id: &mut LinkNamePart) -> Option<()> {
    let content = sysfs::read(disk, file)?;
    let content = content.text();
    let text = if file == b"/device/wwid" {
        content.strip_prefix(b"naa.")?
    } else if file == b"/device/vpd_pg83" {
        // This SCSI page lists the disk's identifiers (designators). Use the first one, but only if
        // its type is "vendor specific".
        let [_, _, _, _, _, kind, _, length, designator @ ..] = content else {
            return None;
        };
        designator
            .get(..usize::from(*length))
            .filter(|_| kind & 0xf == 0)?
    } else if file == b"/device/vpd_pg89" {
        // This page has the answer to ATA's IDENTIFY DEVICE from byte 60 on. The model and the
        // serial number in it have each pair of bytes swapped.
        for index in (114..154).chain(80..100) {
            let separator: &[u8] = if index == 80 { b" " } else { b"" };
            id.extend(&[separator, bytes_at(content, index ^ 1, 1)])
                .ok()?;
        }
        b""
    } else {
        // Keep the newline at the end of the file: it separates this text from the next file's
        // text.
        content
    };
    id.extend(&[text]).ok()
}

/// Trims `id`, and replaces each run of white space and each other unsafe character with `_`.
fn sanitize(id: &[u8]) -> LinkNamePart {
    let mut name = LinkNamePart::new([0; _]);
    let mut follows_space = false;
    for &byte in id.trim_ascii() {
        let is_safe = byte.is_ascii_alphanumeric()
            || matches!(byte, b'#' | b'+' | b'-' | b'.' | b':' | b'=' | b'@')
            || byte > 127;
        let is_space = byte.is_ascii_whitespace();
        if !(is_space && follows_space) {
            let _ = name.extend(&[&[if is_safe { byte } else { b'_' }]]);
        }
        follows_space = is_space;
    }
    name
}

/// Calls `emit` for each name that the disk has in `/dev/disk/by-path`, and passes the name in two
/// parts: a prefix and the rest. A name consists of the address of the disk's controller, and the
/// disk's address on that controller. Both addresses come from the path of the disk's directory in
/// sysfs, such as `devices/pci0000:00/0000:00:04.0/virtio1/block/vda`.
fn for_each_by_path(disk: u64, emit: &mut dyn FnMut(&[u8], &[u8])) -> Option<()> {
    let mut target = [0; PATH_MAX];
    let mut link = CStrBuffer::new();
    let link = sysfs::path(disk, b"", &mut link)?;
    let length = rustix::fs::readlinkat_raw(CWD, link, &mut target[..]).ok()?;

    let (mut platform, mut pci): (&[u8], &[u8]) = (b"", b"");
    let (mut previous, mut ata_port, mut scsi_address): (&[u8], &[u8], &[u8]) = (b"", b"", b"");
    let path = target.get(..length)?;
    let is_on_platform = has_magic(path, 0, b"../../devices/platform/");
    for name in ByteSplitter::new(path, b'/') {
        let starts_with = |start: &[u8]| has_magic(name, 0, start);
        if starts_with(b"usb") {
            return None;
        } else if name.len() == b"0000:00:04.0".len() && has_magic(name, 10, b".") {
            pci = name;
        } else if starts_with(b"ata") {
            ata_port = name;
        } else if has_magic(previous, 0, b"target") {
            scsi_address = name;
        }
        // The platform device is the parent of the first device that belongs to another bus.
        if is_on_platform
            && platform.is_empty()
            && columns(b"pci0 virtio ata host mmc_host").any(starts_with)
        {
            platform = previous;
        }
        previous = name;
    }

    let mut name = LinkNamePart::new([0; _]);
    append_address(&mut name, b"-platform-", platform);
    append_address(&mut name, b"-pci-", pci);
    if name.bytes().is_empty() {
        return None;
    }
    let mut emit = |name: &LinkNamePart| emit(b"path/", name.bytes().get(1..).unwrap_or_default());
    // A SCSI address is `HOST:BUS:TARGET:LUN`. udev counts the hosts of each controller from 0.
    let mut scsi_numbers = ByteSplitter::new(scsi_address, b':');
    scsi_numbers.next();
    if !ata_port.is_empty() {
        let mut file = LinkNamePart::new([0; _]);
        let parts = [b"/device/../../../ata_port/", ata_port, b"/port_no"];
        file.extend(&parts).ok()?;
        append_address(
            &mut name,
            b"-ata-",
            sysfs::read(disk, file.bytes())?.value(b"")?,
        );
        // udev also keeps this older form, which lacks the disk's position on the port.
        emit(&name);
        scsi_numbers.next();
        append_address(&mut name, b".", scsi_numbers.next()?);
    } else if let Some(namespace) = sysfs::read(disk, b"/nsid") {
        append_address(&mut name, b"-nvme-", namespace.value(b"")?);
    } else {
        append_address(&mut name, b"-scsi-0:", scsi_numbers.rest());
    }
    emit(&name);
    Some(())
}

/// Appends `prefix` and `address` to `name`, unless `address` is empty.
#[inline(never)]
fn append_address(name: &mut LinkNamePart, prefix: &[u8], address: &[u8]) {
    if !address.is_empty() {
        let _ = name.extend(&[prefix, address]);
    }
}
