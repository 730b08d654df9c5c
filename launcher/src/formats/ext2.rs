//! A read-only ext2 file system of a few files, in one block group. The ext4 driver mounts it too.
//!
//! The kernel's `Documentation/filesystems/ext4` describes the layout.

use std::io;

const BLOCK: usize = 4096;
/// As many as the one block of their bitmap has bits.
const MOST_BLOCKS: usize = 8 * BLOCK;
const INODE: usize = 128;
const INODES: usize = BLOCK / INODE;
const ROOT_INODE: u32 = 2;
const FIRST_FREE_INODE: u32 = 11;
const DIRECT_BLOCKS: usize = 12;

/// The numbers of the first blocks.
mod block {
    pub const GROUP: usize = 1;
    pub const BLOCK_BITMAP: usize = 2;
    pub const INODE_BITMAP: usize = 3;
    pub const INODES: usize = 4;
}

/// Offsets in the superblock, the group's descriptor and an inode.
mod at {
    pub const SUPERBLOCK: usize = 1024;
    pub const INODE_COUNT: usize = 0;
    pub const BLOCK_COUNT: usize = 4;
    pub const FREE_INODES: usize = 16;
    pub const LOG_BLOCK_SIZE: usize = 24;
    pub const LOG_CLUSTER_SIZE: usize = 28;
    pub const BLOCKS_PER_GROUP: usize = 32;
    pub const CLUSTERS_PER_GROUP: usize = 36;
    pub const INODES_PER_GROUP: usize = 40;
    pub const MAGIC: usize = 56;
    pub const STATE: usize = 58;

    pub const BLOCK_BITMAP: usize = 0;
    pub const INODE_BITMAP: usize = 4;
    pub const INODE_TABLE: usize = 8;
    pub const FREE_INODES_IN_GROUP: usize = 14;
    pub const DIRECTORY_COUNT: usize = 16;

    pub const MODE: usize = 0;
    pub const SIZE: usize = 4;
    pub const LINKS: usize = 26;
    pub const SECTORS: usize = 28;
    pub const BLOCKS: usize = 40;
}

/// Everything may be executed.
pub enum Inode<'a> {
    File(&'a [u8]),
    Directory(Vec<(&'a str, Inode<'a>)>),
}

/// The bytes of a file system that holds `top`.
pub fn image(top: &Inode<'_>) -> io::Result<Vec<u8>> {
    let mut image = Image {
        bytes: vec![0; (block::INODES + 1) * BLOCK],
        next_inode: FIRST_FREE_INODE,
        directories: 0,
    };
    image.add(top, ROOT_INODE, ROOT_INODE);
    if image.bytes.len() > MOST_BLOCKS * BLOCK {
        return Err(io::Error::other("it is larger than 128 MiB"));
    }
    image.describe();
    Ok(image.bytes)
}

struct Image {
    bytes: Vec<u8>,
    next_inode: u32,
    directories: u16,
}

impl Image {
    fn put(&mut self, offset: usize, value: impl AsRef<[u8]>) {
        self.bytes[offset..][..value.as_ref().len()].copy_from_slice(value.as_ref());
    }

    fn put_number(&mut self, offset: usize, number: usize) {
        self.put(offset, (number as u32).to_le_bytes());
    }

    fn add(&mut self, node: &Inode<'_>, inode: u32, parent: u32) {
        let items = match node {
            Inode::File(content) => return self.store(inode, libc::S_IFREG, 1, content),
            Inode::Directory(items) => items,
        };
        let mut names = vec![(".", inode), ("..", parent)];
        let mut links = 2;
        for (name, item) in items {
            let number = self.next_inode;
            self.next_inode += 1;
            assert!(
                number as usize <= INODES,
                "a boot disk has only a few files"
            );
            self.add(item, number, inode);
            names.push((name, number));
            links += u16::from(matches!(item, Inode::Directory(_)));
        }
        self.directories += 1;
        self.store(inode, libc::S_IFDIR, links, &listing(&names));
    }

    fn store(&mut self, inode: u32, file_type: u32, links: u16, content: &[u8]) {
        const POINTER: usize = size_of::<u32>();
        let before = self.bytes.len();
        let data = self.append(content);
        let (direct, rest) = data.split_at(data.len().min(DIRECT_BLOCKS * POINTER));
        let (indirect, double) = rest.split_at(rest.len().min(BLOCK));
        let mut pointers = direct.to_vec();
        pointers.extend(self.append(indirect));
        let tables = self.append(double);
        pointers.extend(self.append(&tables).iter().take(POINTER));

        let start = block::INODES * BLOCK + (inode as usize - 1) * INODE;
        self.put(start + at::MODE, (file_type as u16 | 0o755).to_le_bytes());
        self.put_number(start + at::SIZE, content.len());
        self.put(start + at::LINKS, links.to_le_bytes());
        self.put_number(start + at::SECTORS, (self.bytes.len() - before) / 512);
        self.put(start + at::BLOCKS, pointers);
    }

    /// Adds `content` in whole blocks, and gives their numbers as a table.
    fn append(&mut self, content: &[u8]) -> Vec<u8> {
        let first = self.bytes.len() / BLOCK;
        self.bytes.extend(content);
        self.bytes
            .resize(self.bytes.len().next_multiple_of(BLOCK), 0);
        let numbers = first..self.bytes.len() / BLOCK;
        numbers
            .flat_map(|number| (number as u32).to_le_bytes())
            .collect()
    }

    /// No block is free.
    fn describe(&mut self) {
        const MAGIC: u16 = 0xef53;
        const CLEAN: u16 = 1;
        let used_inodes = self.next_inode as usize - 1;
        let free_inodes = INODES - used_inodes;
        let log_size = (BLOCK / 1024).ilog2() as usize;
        for (offset, number) in [
            (at::INODE_COUNT, INODES),
            (at::BLOCK_COUNT, self.bytes.len() / BLOCK),
            (at::FREE_INODES, free_inodes),
            (at::LOG_BLOCK_SIZE, log_size),
            (at::LOG_CLUSTER_SIZE, log_size),
            (at::BLOCKS_PER_GROUP, MOST_BLOCKS),
            (at::CLUSTERS_PER_GROUP, MOST_BLOCKS),
            (at::INODES_PER_GROUP, INODES),
        ] {
            self.put_number(at::SUPERBLOCK + offset, number);
        }
        self.put(at::SUPERBLOCK + at::MAGIC, MAGIC.to_le_bytes());
        self.put(at::SUPERBLOCK + at::STATE, CLEAN.to_le_bytes());

        let group = block::GROUP * BLOCK;
        self.put_number(group + at::BLOCK_BITMAP, block::BLOCK_BITMAP);
        self.put_number(group + at::INODE_BITMAP, block::INODE_BITMAP);
        self.put_number(group + at::INODE_TABLE, block::INODES);
        self.put(group + at::DIRECTORY_COUNT, self.directories.to_le_bytes());
        self.put(block::BLOCK_BITMAP * BLOCK, [0xff; BLOCK]);
        self.put(
            group + at::FREE_INODES_IN_GROUP,
            (free_inodes as u16).to_le_bytes(),
        );
        // The bits past the last inode are set too.
        self.put(block::INODE_BITMAP * BLOCK, [0xff; BLOCK]);
        self.put_number(block::INODE_BITMAP * BLOCK, (1 << used_inodes) - 1);
    }
}

/// A directory's one block. The last record reaches to its end.
fn listing(names: &[(&str, u32)]) -> Vec<u8> {
    const HEAD: usize = 8;
    let mut block = Vec::new();
    for (index, (name, inode)) in names.iter().enumerate() {
        let start = block.len();
        let is_last = index + 1 == names.len();
        let length = if is_last {
            BLOCK - start
        } else {
            (HEAD + name.len()).next_multiple_of(4)
        };
        block.extend(inode.to_le_bytes());
        block.extend((length as u16).to_le_bytes());
        block.extend((name.len() as u16).to_le_bytes());
        block.extend(name.as_bytes());
        block.resize(start + length, 0);
    }
    block
}
