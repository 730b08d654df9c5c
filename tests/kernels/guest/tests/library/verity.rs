//! dm-verity, on the volumes that `tests/it/harness/library_disks.rs` makes with `veritysetup`.
//!
//! Each 4 KiB block on `/dev/vdc` was filled with its block number, and block 7 was corrupted after
//! the hashes were computed. One hash tree follows the data on the same disk, and the other hash
//! trees are on `/dev/vdd`.

use alloc::string::String;

use rustix::io::Errno;
use sysinit::fs::File;
use sysinit::verity::Verity;
use sysinit::{env, module};

use crate::disks::attach;
use crate::modules::file;
use crate::observe::{errno, exists, text};

const BLOCK: u64 = 4096;
const BLOCKS: u64 = 200;

/// Loads the disk and dm-verity modules, and returns the root hash from the environment variable
/// `name`.
fn root_hash(name: &str) -> String {
    attach();
    // Which of these modules are built in depends on the kernel.
    for name in ["dax", "dm_mod", "dm_bufio", "reed_solomon", "dm_verity"] {
        if let Some(file) = file(name) {
            module::load(file.as_str(), "").unwrap();
        }
    }
    let mut buffer = [0; 128];
    let value = env::get(name, &mut buffer).unwrap().unwrap();
    str::from_utf8(value).unwrap().into()
}

/// Reads block `number` of the device at `path`, and returns the byte that fills the block.
fn read_block(path: &str, number: u64) -> sysinit::Result<u8> {
    let mut block = [0; BLOCK as usize];
    let device = File::open(path)?;
    device.seek(number * BLOCK)?;
    device.read_exact(&mut block)?;
    assert!(block.iter().all(|&byte| byte == block[0]));
    Ok(block[0])
}

fn assert_only_block_7_is_damaged(path: &str) {
    assert_eq!(
        [0, 6, 8, 199].map(|number| read_block(path, number)),
        [0, 6, 8, 199].map(Ok)
    );
    assert_eq!(errno(read_block(path, 7)), Errno::IO);
    assert_eq!(errno(read_block(path, BLOCKS)), Errno::NODATA);
}

sysinit::harness::tests! {
    fn a_volume_reads_intact_blocks_and_refuses_damaged_blocks_and_writes() {
        let hash = root_hash("HASH_APART");
        let volume = Verity::new("/dev/vdc", "/dev/vdd", hash.as_str());
        volume.open("apart").unwrap();
        assert_eq!(errno(volume.open("apart")), Errno::BUSY);
        assert_only_block_7_is_damaged("/dev/mapper/apart");
        assert_eq!(
            errno(sysinit::fs::write("/dev/mapper/apart", "x")),
            Errno::PERM
        );
    }

    fn hashes_may_follow_their_data() {
        let hash = root_hash("HASH_BEHIND");
        let volume = Verity::new("/dev/vdc", "/dev/vdc", hash.as_str());
        assert_eq!(errno(volume.open("behind")), Errno::INVAL);
        volume.hash_offset(BLOCKS * BLOCK).open("behind").unwrap();
        assert_only_block_7_is_damaged("/dev/mapper/behind");
    }

    fn a_volume_needs_no_superblock() {
        const OPTIONS: &str = "superblock=no,format=0,hash=sha1,salt=5a17,data-block-size=1024,\
            hash-block-size=512,data-blocks=800,hash-offset=1048576";
        let hash = root_hash("HASH_BARE");
        let volume = Verity::new("/dev/vdc", "/dev/vdd", hash.as_str());
        volume.options(OPTIONS).open("bare").unwrap();
        assert_only_block_7_is_damaged("/dev/mapper/bare");
    }

    fn error_correction_repairs_a_damaged_block() {
        const OPTIONS: &str =
            "hash-offset=2097152,fec-device=/dev/vdd,fec-offset=3145728,fec-roots=4";
        let hash = root_hash("HASH_CORRECTED");
        let volume = Verity::new("/dev/vdc", "/dev/vdd", hash.as_str());
        volume.options(OPTIONS).open("corrected").unwrap();
        assert_eq!(read_block("/dev/mapper/corrected", 7), Ok(7));
    }

    fn switches_and_the_signature_reach_the_kernel() {
        let hash = root_hash("HASH_APART");
        let volume = Verity::new("/dev/vdc", "/dev/vdd", hash.as_str());
        let options = "ignore-corruption,ignore-zero-blocks,check-at-most-once";
        volume.options(options).open("lenient").unwrap();
        let mut blocks = alloc::vec![0; 8 * BLOCK as usize];
        File::open("/dev/mapper/lenient").unwrap().read_exact(&mut blocks).unwrap();
        assert_eq!(blocks[7 * BLOCK as usize + 100], 7 ^ 1);

        sysinit::fs::write("/signature", "not PKCS #7").unwrap();
        let signed = volume.options("root-hash-signature=/signature");
        assert_eq!(errno(signed.open("signed")), Errno::BADMSG);
        let unknown = volume.options("format=1,lenient").open("unknown");
        assert_eq!(unknown.unwrap_err().object(), b"lenient");
    }

    fn with_a_wrong_root_hash_nothing_can_be_read() {
        let hash = root_hash("HASH_BEHIND");
        Verity::new("/dev/vdc", "/dev/vdd", hash.as_str())
            .open("wrong")
            .unwrap();
        assert_eq!(errno(read_block("/dev/mapper/wrong", 0)), Errno::IO);
    }

    fn a_failed_open_leaves_no_device() {
        let hash = root_hash("HASH_APART");
        let open =
            |data: &str, hash: &str, name| errno(Verity::new(data, "/dev/vdd", hash).open(name));
        let before = text("/proc/diskstats").lines().count();
        assert_eq!(open("/dev/vdc", &hash[2..], "bad"), Errno::INVAL);
        assert_eq!(
            open("/dev/vdc", "00 - 1 ignore_corruption", "bad"),
            Errno::INVAL
        );
        assert_eq!(open("/dev/vdc", &hash, "../bad"), Errno::INVAL);
        assert_eq!(open("/dev/null", &hash, "bad"), Errno::NOTBLK);
        assert_eq!(text("/proc/diskstats").lines().count(), before);
        assert!(!exists("/dev/mapper/bad"));
        // Opening the name `bad` must succeed now, which shows that the failed attempts above left
        // no device-mapper device of that name behind.
        Verity::new("/dev/vdc", "/dev/vdd", hash.as_str())
            .open("bad")
            .unwrap();
    }
}
