//! Writing kmod's binary index files, such as `modules.dep.bin`. Each is a prefix tree (trie) whose
//! numbers are big-endian.

use std::collections::BTreeMap;

const MAGIC: u32 = 0xb007_f457;
const VERSION: u32 = 0x0002_0001;
/// These flags are stored in the high bits of a trie node's file offset. They say which of the
/// optional fields the node has.
const HAS_PREFIX: u32 = 0x8000_0000;
const HAS_VALUES: u32 = 0x4000_0000;
const HAS_CHILDREN: u32 = 0x2000_0000;
/// The maximum length of a key, which bounds the depth of the recursion that writes the trie.
const MAX_KEY_BYTES: usize = 512;

/// The keys and values of one of kmod's binary index files.
#[derive(Default)]
pub struct KmodTrie(BTreeMap<String, Vec<String>>);

/// One key of a kmod index, with its values.
struct TrieEntry<'a> {
    key: &'a [u8],
    values: &'a [String],
}

impl KmodTrie {
    /// Adds `value` under `key`. A key that is too long or not ASCII is ignored, since the format
    /// cannot hold it.
    pub fn add(&mut self, key: &str, value: &str) {
        if key.len() <= MAX_KEY_BYTES && key.is_ascii() {
            self.0.entry(key.into()).or_default().push(value.into());
        }
    }

    /// Returns the content of the index file.
    pub fn bytes(&self) -> Vec<u8> {
        let entries: Vec<TrieEntry<'_>> = self
            .0
            .iter()
            .map(|(key, values)| TrieEntry {
                key: key.as_bytes(),
                values,
            })
            .collect();
        let mut bytes = [MAGIC, VERSION, 0].map(u32::to_be_bytes).concat();
        let root_offset_field = bytes.len() - size_of::<u32>()..bytes.len();
        let root = write_node(&entries, 0, &mut bytes);
        bytes[root_offset_field].copy_from_slice(&root.to_be_bytes());
        bytes
    }
}

/// Appends to `bytes` the subtree for the sorted `entries`, whose keys share their first `depth`
/// bytes. Child nodes are written before their parent. Returns the file offset of the subtree's top
/// node, combined with that node's `HAS_*` flags.
fn write_node(entries: &[TrieEntry<'_>], depth: usize, bytes: &mut Vec<u8>) -> u32 {
    let (Some(first), Some(last)) = (entries.first(), entries.last()) else {
        return bytes.len() as u32;
    };
    let pairs = first.key.iter().zip(last.key).skip(depth);
    let end = depth + pairs.take_while(|(a, b)| a == b).count();
    let ends_here = first.key.len() == end;

    let mut children: BTreeMap<u8, u32> = BTreeMap::new();
    for group in entries[usize::from(ends_here)..].chunk_by(|a, b| a.key[end] == b.key[end]) {
        children.insert(group[0].key[end], write_node(group, end + 1, bytes));
    }

    let mut offset = bytes.len() as u32;
    if end > depth {
        offset |= HAS_PREFIX;
        bytes.extend(&first.key[depth..end]);
        bytes.push(0);
    }
    if let (Some(&lowest), Some(&highest)) = (children.keys().next(), children.keys().next_back()) {
        offset |= HAS_CHILDREN;
        bytes.extend([lowest, highest]);
        for character in lowest..=highest {
            bytes.extend(children.get(&character).unwrap_or(&0).to_be_bytes());
        }
    }
    if ends_here {
        offset |= HAS_VALUES;
        bytes.extend((first.values.len() as u32).to_be_bytes());
        for (priority, value) in (0_u32..).zip(first.values) {
            bytes.extend(priority.to_be_bytes());
            bytes.extend(value.as_bytes());
            bytes.push(0);
        }
    }
    offset
}
