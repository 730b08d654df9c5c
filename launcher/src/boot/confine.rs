//! Keeping what a guest writes to a share from becoming a setuid file or a device.
//!
//! QEMU's 9p server gives files the modes that the guest asks for, so the limit is put on QEMU
//! itself.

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

const FCHMODAT2: i64 = 452;
const SETXATTRAT: i64 = 463;

/// A system call that takes a file's mode.
struct ModeCall {
    number: i64,
    /// Which of its arguments the mode is, from 0.
    argument: u8,
}

const fn call(number: i64, argument: u8) -> ModeCall {
    ModeCall { number, argument }
}

const CHANGING: &[ModeCall] = &[
    call(libc::SYS_fchmod, 1),
    call(libc::SYS_fchmodat, 2),
    call(FCHMODAT2, 2),
    #[cfg(target_arch = "x86_64")]
    call(libc::SYS_chmod, 1),
];
const CREATING: &[ModeCall] = &[
    call(libc::SYS_openat, 3),
    call(libc::SYS_mknodat, 2),
    #[cfg(target_arch = "x86_64")]
    call(libc::SYS_open, 2),
    #[cfg(target_arch = "x86_64")]
    call(libc::SYS_creat, 1),
    #[cfg(target_arch = "x86_64")]
    call(libc::SYS_mknod, 1),
];
/// File capabilities and access lists are extended attributes.
const SETTING_ATTRIBUTES: [i64; 4] = [
    libc::SYS_setxattr,
    libc::SYS_lsetxattr,
    libc::SYS_fsetxattr,
    SETXATTRAT,
];

/// For each system call, when the filter applies. With no rule it always does.
type Rules = BTreeMap<i64, Vec<SeccompRule>>;

impl ModeCall {
    /// Applies where the bits of the mode that are in `mask` equal `value`.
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

/// The calls that fail.
fn refused() -> Result<BpfProgram, BackendError> {
    let mut rules = Rules::new();
    for call in CHANGING.iter().chain(CREATING) {
        let dangerous = vec![
            call.with_bits(libc::S_ISUID, libc::S_ISUID)?,
            call.with_bits(libc::S_ISGID, libc::S_ISGID)?,
            call.with_bits(libc::S_IFMT, libc::S_IFCHR)?,
            call.with_bits(libc::S_IFMT, libc::S_IFBLK)?,
        ];
        rules.insert(call.number, dangerous);
    }
    for number in SETTING_ATTRIBUTES {
        rules.insert(number, Vec::new());
    }
    filter(rules, libc::EPERM as u32)
}

/// The calls that succeed and do nothing. QEMU repeats the setgid bit that a new directory
/// inherits, and removes the directory if that fails.
fn ignored() -> Result<BpfProgram, BackendError> {
    let mut rules = Rules::new();
    for call in CHANGING {
        let only_setgid = call.with_bits(libc::S_ISUID | libc::S_ISGID, libc::S_ISGID)?;
        rules.insert(call.number, vec![only_setgid]);
    }
    filter(rules, 0)
}

fn filter(rules: Rules, errno: u32) -> Result<BpfProgram, BackendError> {
    let arch = std::env::consts::ARCH.try_into()?;
    SeccompFilter::new(
        rules,
        SeccompAction::Allow,
        SeccompAction::Errno(errno),
        arch,
    )?
    .try_into()
}

#[allow(unsafe_code)]
pub fn confine(qemu: &mut Command) -> Result<()> {
    // Where both apply, the later one's answer counts.
    let filters = [
        refused().context("confine", "QEMU")?,
        ignored().context("confine", "QEMU")?,
    ];
    let apply = move || {
        // With the first, root's writes leave a file's setuid bit in place. Other users have
        // neither to lose.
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
