//! Aborting a test from any call depth, in the manner of `longjmp`, and catching CPU faults.

use core::arch::asm;
use core::fmt::Display;
use core::sync::atomic::AtomicUsize;

use crate::harness::platform::bare::fault::FaultHandler;

/// Calls `body`, after storing the stack pointer in `saved_stack`. Passing that pointer to
/// [`abort_call`] makes this function return early.
pub fn call_abortable(body: extern "C" fn(), saved_stack: &AtomicUsize) {
    // SAFETY: whether `body` returns or is aborted, the stack pointer, the interrupt masks, `x19`
    // and `x29` are restored. All other registers are declared as clobbered.
    unsafe {
        asm!(
            "    adr x9, 2f",
            "    mrs x10, daif",
            "    stp x9, x10, [sp, -32]!",
            "    stp x19, x29, [sp, 16]",
            "    mov x9, sp",
            "    str x9, [x1]",
            "    blr x0",
            "2:",
            "    ldp x19, x29, [sp, 16]",
            "    ldp x9, x10, [sp], 32",
            "    msr daif, x10",
            in("x0") body, in("x1") saved_stack.as_ptr(),
            out("x20") _, out("x21") _, out("x22") _, out("x23") _, out("x24") _,
            out("x25") _, out("x26") _, out("x27") _, out("x28") _,
            clobber_abi("C"),
        );
    }
}

/// Makes the running [`call_abortable`] return immediately.
///
/// # Safety
///
/// `stack` must have been stored by a [`call_abortable`] that has not returned yet. The stack
/// frames below it are abandoned without running their destructors.
pub unsafe fn abort_call(stack: usize) -> ! {
    // SAFETY: the caller guarantees that `stack` is from a running `call_abortable`, which stored
    // the address to resume at on top of that stack.
    unsafe {
        asm!(
            "mov sp, x0",
            "ldr x0, [sp]",
            "br x0",
            in("x0") stack,
            options(noreturn),
        )
    }
}

/// Installs a vector table that routes every exception to [`fault`].
pub fn catch_faults<H: FaultHandler>() {
    // SAFETY: the vector table has the 16 entries and the alignment that the processor expects, and
    // no entry returns.
    unsafe {
        asm!(
            "    adr {table}, 2f",
            "    msr vbar_el1, {table}",
            "    isb",
            "    b 3f",
            ".balign 2048",
            "2:",
            "    .rept 16",
            "    mrs x0, esr_el1",
            "    mrs x1, elr_el1",
            "    mrs x2, far_el1",
            "    bl {fault}",
            ".balign 128",
            "    .endr",
            "3:",
            table = out(reg) _, fault = sym fault::<H>,
        );
    }
}

extern "C" fn fault<H: FaultHandler>(syndrome: usize, instruction: usize, address: usize) -> ! {
    const UNKNOWN_REASON: usize = 0;
    const INSTRUCTION_ABORT: usize = 0x21;
    const DATA_ABORT: usize = 0x25;
    let class = syndrome >> 26 & 0x3f;
    let cause: &dyn Display = match class {
        UNKNOWN_REASON => &"invalid instruction",
        INSTRUCTION_ABORT | DATA_ABORT => &format_args!("bad access to {address:#x}"),
        _ => &format_args!("exception with syndrome {syndrome:#x}"),
    };
    H::faulted(cause, instruction)
}
