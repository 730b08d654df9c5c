//! The sizes of the example inits, which docs/init.md states.

use std::path::Path;

use xtask::workspace::root;
use xtask::{dist, example};

use crate::rig::{Arch, TestRig};

/// Asserts that docs/init.md states the size of `file` correctly. The size is looked up in that
/// page's table of sizes, in the row labelled `name` and the column labelled `heading`. A tolerance
/// of 5% allows for other versions of the compiler.
pub fn assert_stated(file: &Path, name: &str, heading: &str) {
    let page = std::fs::read_to_string(root().join("docs/init.md")).unwrap();
    let (_, table) = page.split_once("\n| Init |").unwrap();
    let cells = |row: &'_ str| Vec::from_iter(row.split('|').map(|cell| cell.trim().to_owned()));
    let headings = cells(table.lines().next().unwrap());
    let column = headings.iter().position(|cell| cell == heading).unwrap();
    let (_, row) = table.split_once(&format!("\n| `{name}` |")).unwrap();
    let stated: f64 = cells(row)[column].trim_end_matches(" KiB").parse().unwrap();
    let actual = file.metadata().unwrap().len() as f64 / 1024.0;
    assert!(
        (stated / actual - 1.0).abs() < 0.05,
        "docs/init.md should state {actual:.1} KiB for {name}, under {heading:?}"
    );
}

#[test]
fn dist_ships_boot_and_supervisor_with_the_stated_sizes() {
    let rig = TestRig::new();
    dist::ready_made_inits(&rig.dir()).unwrap();
    for &arch in Arch::ALL {
        for name in ["boot", "supervisor"] {
            let file = rig.path(&format!("{name}-{arch}"));
            assert!(file.metadata().unwrap().len() <= 48 << 10, "{file:?}");
            assert_stated(&file, name, &arch.to_string());
        }
        let microvm = example::build("microvm", arch).unwrap();
        assert_stated(&microvm, "microvm", &arch.to_string());
    }
}
