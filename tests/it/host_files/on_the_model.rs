//! Checks thousands of combinations of file-related flags without booting a guest. For each one,
//! the launcher plans the guest's files and mounts, and `simulator.rs` carries out that plan in
//! memory.

use std::path::Path;

use fastrand::Rng;
use sysinit_launcher::__private::plan_files;
use xtask::workspace;

use super::scenario::{GeneratedFlags, HostTree, NOTE, assert_names_both_sides};
use super::simulator::{SimulatedGuest, SimulatedNode};
use super::snapshot::{differences, snapshot};

const TREES: u64 = 100;
const COMBINATIONS_PER_TREE: usize = 50;

#[test]
fn every_plan_is_refused_or_gives_the_guest_what_its_flags_name() {
    // The program is never run, so any small static executable will do.
    let program = workspace::root().join("launcher/inits/init-amd64");
    let mut accepted = 0;
    for seed in 0..TREES {
        let mut rng = Rng::with_seed(seed);
        let directory = tempfile::tempdir().unwrap();
        let top = directory.path().canonicalize().unwrap().join("tree");
        let tree = HostTree::create(&top, &program, &mut rng);
        let before = snapshot(&top);
        for _ in 0..COMBINATIONS_PER_TREE {
            let flags = GeneratedFlags::draw(&tree, &mut rng);
            let (has_9p, has_overlay) = (rng.u8(..8) != 0, rng.u8(..4) != 0);
            let arguments = [&flags.arguments[..], &[tree.program.clone().into()]].concat();
            let case = format!("seed {seed}, 9p {has_9p}, overlay {has_overlay}: {arguments:?}");
            match plan_files(&arguments, &tree.current_dir(), has_9p, has_overlay) {
                Ok(Some(plan)) => {
                    let guest = SimulatedGuest::run(&plan.frames, &plan.exports);
                    let guest = guest.unwrap_or_else(|error| panic!("{error}, {case}"));
                    check(&guest, &tree, &flags, &case);
                    accepted += 1;
                }
                Ok(None) => {}
                Err(refusal) => assert_names_both_sides(&format!("{refusal}\n{case}")),
            }
        }
        assert_eq!(differences(&before, &snapshot(&top)), [] as [&Path; 0]);
    }
    assert!(accepted > 3000, "only {accepted} plans were accepted");
}

fn check(guest: &SimulatedGuest, tree: &HostTree, flags: &GeneratedFlags, case: &str) {
    let has = |path: &Path, content: Vec<u8>| {
        let is_there = guest.stat(path) == Ok(SimulatedNode::File(content));
        assert!(is_there, "{} is wrong, {case}", path.display());
    };
    let has_directory = |path: &Path, host: &Path| {
        has(&path.join("id"), format!("{}\n", host.display()).into());
    };
    has(&tree.program, std::fs::read(&tree.program).unwrap());
    if flags.adds_note {
        has("/data/note".as_ref(), NOTE.into());
    }
    if let Some(copy) = &flags.copy_of_a {
        has_directory(&copy.join("inner"), &tree.top.join("a/inner"));
    }
    for share in &flags.shares {
        has_directory(&share.guest, &share.host);
        let is_writable = guest.is_in_writable_share(&share.guest);
        assert_eq!(is_writable, share.is_writable, "{case}");
        assert_eq!(guest.is_writable(&share.guest), is_writable, "{case}");
    }
    let is_in_share = |path: &Path| {
        flags
            .shares
            .iter()
            .any(|share| path.starts_with(&share.guest))
    };
    match &flags.workdir {
        Some(workdir) if !is_in_share(workdir) => has_directory(workdir, workdir),
        workdir => {
            let working_dir = workdir.clone().unwrap_or(tree.current_dir());
            assert_eq!(
                guest.stat(&working_dir),
                Ok(SimulatedNode::Directory),
                "{case}"
            );
        }
    }
    for output in &flags.outputs {
        assert!(guest.is_writable(output), "{}, {case}", output.display());
    }
}
