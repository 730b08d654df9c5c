//! A user of the library of release 98deca2, who calls all that it added to release ad61696. This
//! file is never adapted.

use std::panic::{RefUnwindSafe, UnwindSafe};
use std::time::Duration;

use sysinit_launcher::{Accelerator, Arch, Error, ErrorKind, Guest, Outcome, Output, Result};
use xtask::workspace;

fn configured() -> Guest {
    let mut guest = Guest::new(crate::rig::probe(Arch::Amd64));
    guest.kernel("debian:trixie").cache(workspace::cache());
    guest.qemu(workspace::which("qemu-system-x86_64").unwrap());
    guest.accel(Accelerator::Tcg).refresh(false);
    guest
}

#[test]
fn a_program_runs_as_a_user_after_a_set_up_command() -> Result<()> {
    let mut guest = configured();
    guest.before("/bin/true").user("1234:1234").strict(true);
    let output = guest.standby(Duration::ZERO).arg("ids").output()?;
    assert!(output.stdout.ends_with(b" 1234\n"));
    let _: bool = output.outcome.was_standby();
    let warnings: Vec<String> = output.outcome.kernel_warnings().collect();
    assert!(output.outcome.success() && warnings.is_empty());
    Ok(())
}

#[test]
fn an_initramfs_is_packed_and_a_root_is_refused_for_it() -> Result<()> {
    let directory = tempfile::tempdir().unwrap();
    let file = directory.path().join("initramfs");
    configured().pack(&file)?;
    assert!(std::fs::read(&file).unwrap().starts_with(b"070701"));
    let error = configured().root("root.tar").pack(&file).unwrap_err();
    assert_eq!((error.kind(), error.status()), (ErrorKind::Host, 255));
    Ok(())
}

#[test]
fn accelerators_have_names_and_results_cross_threads_and_unwinding() -> Result<()> {
    fn is_plain_data<T: Clone + Send + Sync + Unpin + UnwindSafe + RefUnwindSafe + 'static>() {}
    is_plain_data::<(Error, Outcome, Output)>();
    fn is_shared<T: Clone + Send + Sync + Unpin + 'static>() {}
    is_shared::<Guest>();

    assert_eq!("KVM".parse::<Accelerator>()?, Accelerator::Kvm);
    assert_eq!(Accelerator::default(), Accelerator::Auto);
    assert_eq!(Accelerator::Tcg.to_string(), "tcg");
    Ok(())
}
