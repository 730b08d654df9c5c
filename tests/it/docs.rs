//! The examples in the README and the manual.

use xtask::workspace::root;

/// The code block of `page` that holds `text`.
pub fn block(page: &str, text: &str) -> String {
    let page = std::fs::read_to_string(root().join(page)).unwrap();
    let mut blocks = page.split("```").skip(1).step_by(2).map(|block| block.split_once('\n').unwrap().1);
    blocks.find(|block| block.contains(text)).unwrap_or_else(|| panic!("no block holds {text}")).into()
}
