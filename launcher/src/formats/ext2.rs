//! Building a read-only ext2 file system that holds a few files in one block group. The ext4 driver
//! can mount it too.
//!
//! The kernel's `Documentation/filesystems/ext4` describes the layout.

use std::io;

const BLOCK: usize = 4096;
/// The block bitmap takes one block, and has one bit for each block of the file system.
const MAX_BLOCKS: usize = 8 * BLOCK;
const INODE: usize = 128;
const INODES: usize = BLOCK / INODE;
const ROOT_INODE: u32 = 2;
const FIRST_FREE_INODE: u32 = 11;
const DIRECT_BLOCKS: usize = 12;

/// The block numbers of the file system's metadata.
mod block {
    pub const GROUP: usize = 1;
    pub const BLOCK_BITMAP: usize = 2;
    pub const INODE_BITMAP: usize = 3;
    pub const INODES: usize = 4;
}

/// The byte offsets of fields in the superblock, the group descriptor and an inode.
mod offset_of {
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

/// A file or a directory tree to put into an ext2 image. Every file and directory gets the mode
/// 0755.
pub enum Ext2Node<'a> {
    File(&'a [u8]),
    Directory(Vec<(&'a str, Ext2Node<'a>)>),
}

/// Returns an ext2 image whose root directory is `root`. Fails if it would exceed 128 MiB.
pub fn image(root: &Ext2Node<'_>) -> io::Result<Vec<u8>> {
    let mut image = Ext2Builder {
        bytes: vec![0; (block::INODES + 1) * BLOCK],
        next_inode: FIRST_FREE_INODE,
        directories: 0,
    };
    image.add(root, ROOT_INODE, ROOT_INODE);
    if image.bytes.len() > MAX_BLOCKS * BLOCK {
        return Err(io::Error::other("it is larger than 128 MiB"));
    }
    image.write_metadata();
    Ok(image.bytes)
}

/// An ext2 image that is being built in memory.
struct Ext2Builder {
    bytes: Vec<u8>,
    next_inode: u32,
    /// The number of directories that have been added.
    directories: u16,
}

impl Ext2Builder {
    fn put(&mut self, offset: usize, value: impl AsRef<[u8]>) {
        self.bytes[offset..][..value.as_ref().len()].copy_from_slice(value.as_ref());
    }

    fn put_number(&mut self, offset: usize, number: usize) {
        self.put(offset, (number as u32).to_le_bytes());
    }

    /// Adds `node` and everything below it to the image. `inode` is the inode number for `node`,
    /// and `parent` is the inode number of the directory that contains `node`.
    fn add(&mut self, node: &Ext2Node<'_>, inode: u32, parent: u32) {
        let items = match node {
            Ext2Node::File(content) => return self.store(inode, libc::S_IFREG, 1, content),
            Ext2Node::Directory(items) => items,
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
            links += u16::from(matches!(item, Ext2Node::Directory(_)));
        }
        self.directories += 1;
        self.store(inode, libc::S_IFDIR, links, &directory_block(&names));
    }

    /// Appends `content` with its indirect blocks, and fills in the inode with the number `inode`.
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
        self.put(
            start + offset_of::MODE,
            (file_type as u16 | 0o755).to_le_bytes(),
        );
        self.put_number(start + offset_of::SIZE, content.len());
        self.put(start + offset_of::LINKS, links.to_le_bytes());
        self.put_number(
            start + offset_of::SECTORS,
            (self.bytes.len() - before) / 512,
        );
        self.put(start + offset_of::BLOCKS, pointers);
    }

    /// Appends `content`, padded to whole blocks, and returns the numbers of those blocks as a
    /// table of little-endian pointers.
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

    /// Writes the superblock, the group descriptor and the bitmaps. All blocks are marked as used.
    fn write_metadata(&mut self) {
        const MAGIC: u16 = 0xef53;
        const CLEAN: u16 = 1;
        let used_inodes = self.next_inode as usize - 1;
        let free_inodes = INODES - used_inodes;
        let log_size = (BLOCK / 1024).ilog2() as usize;
        for (offset, number) in [
            (offset_of::INODE_COUNT, INODES),
            (offset_of::BLOCK_COUNT, self.bytes.len() / BLOCK),
            (offset_of::FREE_INODES, free_inodes),
            (offset_of::LOG_BLOCK_SIZE, log_size),
            (offset_of::LOG_CLUSTER_SIZE, log_size),
            (offset_of::BLOCKS_PER_GROUP, MAX_BLOCKS),
            (offset_of::CLUSTERS_PER_GROUP, MAX_BLOCKS),
            (offset_of::INODES_PER_GROUP, INODES),
        ] {
            self.put_number(offset_of::SUPERBLOCK + offset, number);
        }
        self.put(
            offset_of::SUPERBLOCK + offset_of::MAGIC,
            MAGIC.to_le_bytes(),
        );
        self.put(
            offset_of::SUPERBLOCK + offset_of::STATE,
            CLEAN.to_le_bytes(),
        );

        let group = block::GROUP * BLOCK;
        self.put_number(group + offset_of::BLOCK_BITMAP, block::BLOCK_BITMAP);
        self.put_number(group + offset_of::INODE_BITMAP, block::INODE_BITMAP);
        self.put_number(group + offset_of::INODE_TABLE, block::INODES);
        self.put(
            group + offset_of::DIRECTORY_COUNT,
            self.directories.to_le_bytes(),
        );
        self.put(block::BLOCK_BITMAP * BLOCK, [0xff; BLOCK]);
        self.put(
            group + offset_of::FREE_INODES_IN_GROUP,
            (free_inodes as u16).to_le_bytes(),
        );
        // The padding bits after the last inode must be set too.
        self.put(block::INODE_BITMAP * BLOCK, [0xff; BLOCK]);
        self.put_number(block::INODE_BITMAP * BLOCK, (1 << used_inodes) - 1);
    }
}

/// Returns the single block of a directory with these names and inode numbers. The last record
/// extends to the end of the block.
fn directory_block(names: &[(&str, u32)]) -> Vec<u8> {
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
