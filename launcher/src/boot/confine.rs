//! Preventing a guest from creating setuid files or device nodes in a host directory that it can
//! write to over 9p.
//!
//! QEMU's 9p server gives files the modes that the guest asks for, so the restriction is a seccomp
//! filter on the QEMU process itself.

use std::collections::BTreeMap;
use std::io;
use std::os::unix::process::CommandExt;
use std::process::Command;

use rustix::thread::CapabilitySet;
use seccompiler::{
    BackendError, BpfProgram, SeccompAction, SeccompCmpArgLen, SeccompCmpOp, SeccompCondition,
    SeccompFilter, SeccompRule,
};

use crate::error::{Context, Result};

/// The number of `fchmodat2`, which is the same on every architecture.
const FCHMODAT2: i64 = 452;
/// The number of `setxattrat`, which is the same on every architecture.
const SETXATTRAT: i64 = 463;

/// A system call that takes a file mode, described by its number and by which argument is the mode.
struct SyscallWithMode {
    number: i64,
    /// The position of the mode among the arguments, counted from 0.
    argument: u8,
}

const fn call(number: i64, argument: u8) -> SyscallWithMode {
    SyscallWithMode { number, argument }
}

/// The system calls that change the mode of an existing file.
const CHMOD_CALLS: &[SyscallWithMode] = &[
    call(libc::SYS_fchmod, 1),
    call(libc::SYS_fchmodat, 2),
    call(FCHMODAT2, 2),
    #[cfg(target_arch = "x86_64")]
    call(libc::SYS_chmod, 1),
];
/// The system calls that create a file with a mode.
const CREATE_CALLS: &[SyscallWithMode] = &[
    call(libc::SYS_openat, 3),
    call(libc::SYS_mknodat, 2),
    #[cfg(target_arch = "x86_64")]
    call(libc::SYS_open, 2),
    #[cfg(target_arch = "x86_64")]
    call(libc::SYS_creat, 1),
    #[cfg(target_arch = "x86_64")]
    call(libc::SYS_mknod, 1),
];
/// The system calls that set extended attributes, which hold file capabilities and ACLs.
const SETXATTR_CALLS: [i64; 4] = [
    libc::SYS_setxattr,
    libc::SYS_lsetxattr,
    libc::SYS_fsetxattr,
    SETXATTRAT,
];

/// For each system call number, the conditions under which a seccomp filter matches. An empty list
/// matches every call.
type SeccompRules = BTreeMap<i64, Vec<SeccompRule>>;

impl SyscallWithMode {
    /// Returns a rule that matches this call if `mode & mask == value`.
    fn with_bits(&self, mask: u32, value: u32) -> Result<SeccompRule, BackendError> {
        let comparison = SeccompCmpOp::MaskedEq(mask.into());
        let condition = SeccompCondition::new(
            self.argument,
            SeccompCmpArgLen::Dword,
            comparison,
            value.into(),
        )?;
        SeccompRule::new(vec![condition])
    }
}

/// Returns a seccomp filter that makes certain system calls fail with `EPERM`: the calls that would
/// make a setuid file, a setgid file or a device node, or would set an extended attribute.
fn refusing_filter() -> Result<BpfProgram, BackendError> {
    let mut rules = SeccompRules::new();
    for call in CHMOD_CALLS.iter().chain(CREATE_CALLS) {
        let dangerous = vec![
            call.with_bits(libc::S_ISUID, libc::S_ISUID)?,
            call.with_bits(libc::S_ISGID, libc::S_ISGID)?,
            call.with_bits(libc::S_IFMT, libc::S_IFCHR)?,
            call.with_bits(libc::S_IFMT, libc::S_IFBLK)?,
        ];
        rules.insert(call.number, dangerous);
    }
    for number in SETXATTR_CALLS {
        rules.insert(number, Vec::new());
    }
    filter(rules, libc::EPERM as u32)
}

/// Returns a seccomp filter under which a `chmod` that sets the setgid bit reports success but does
/// nothing. Such a call must not fail: when a new directory inherits the setgid bit from its
/// parent, QEMU sets the bit again with `chmod`, and would remove the directory if that call
/// failed.
fn ignoring_filter() -> Result<BpfProgram, BackendError> {
    let mut rules = SeccompRules::new();
    for call in CHMOD_CALLS {
        let only_setgid = call.with_bits(libc::S_ISUID | libc::S_ISGID, libc::S_ISGID)?;
        rules.insert(call.number, vec![only_setgid]);
    }
    filter(rules, 0)
}

/// Compiles a filter that returns `errno` for the calls that match `rules`, and allows all others.
fn filter(rules: SeccompRules, errno: u32) -> Result<BpfProgram, BackendError> {
    let arch = std::env::consts::ARCH.try_into()?;
    SeccompFilter::new(
        rules,
        SeccompAction::Allow,
        SeccompAction::Errno(errno),
        arch,
    )?
    .try_into()
}

/// Makes the `qemu` command install both seccomp filters, and drop `CAP_FSETID` and `CAP_MKNOD`,
/// just before it executes QEMU.
#[allow(unsafe_code)]
pub fn confine(qemu: &mut Command) -> Result<()> {
    // The order matters. A `chmod` to a setgid mode matches both filters, and the kernel then uses
    // the errno of the filter that was installed last. Such a `chmod` must report success and do
    // nothing, so `ignoring_filter` comes last.
    let filters = [
        refusing_filter().context("confine", "QEMU")?,
        ignoring_filter().context("confine", "QEMU")?,
    ];
    let apply = move || {
        // Drop `CAP_FSETID` because, with it, a write by root would leave a file's setuid bit in
        // place. Errors are ignored: dropping fails only for users other than root, who have
        // neither capability anyway.
        for capability in [CapabilitySet::FSETID, CapabilitySet::MKNOD] {
            let _ = rustix::thread::remove_capability_from_bounding_set(capability);
        }
        for filter in &filters {
            seccompiler::apply_filter(filter).map_err(|_| io::Error::last_os_error())?;
        }
        Ok(())
    };
    // SAFETY: `apply` makes plain system calls, and neither allocates nor takes a lock.
    unsafe { qemu.pre_exec(apply) };
    Ok(())
}
