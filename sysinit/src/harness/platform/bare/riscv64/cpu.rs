//! Aborting a test from any call depth, in the manner of `longjmp`, and catching CPU faults.

use core::arch::asm;
use core::fmt::Display;
use core::sync::atomic::AtomicUsize;

use crate::harness::platform::bare::fault::FaultHandler;

/// Calls `body`, after storing the stack pointer in `saved_stack`. Passing that pointer to
/// [`abort_call`] makes this function return early.
pub fn call_abortable(body: extern "C" fn(), saved_stack: &AtomicUsize) {
    // SAFETY: whether `body` returns or is aborted, the stack pointer, the interrupt enable bit,
    // `s0` and `s1` are restored. All other registers are declared as clobbered.
    unsafe {
        asm!(
            "    addi sp, sp, -32",
            "    lla t0, 2f",
            "    sd t0, 0(sp)",
            "    sd s0, 8(sp)",
            "    sd s1, 16(sp)",
            "    csrr t0, sstatus",
            "    andi t0, t0, 2",
            "    sd t0, 24(sp)",
            "    sd sp, 0(a1)",
            "    jalr a0",
            "2:",
            "    ld t0, 24(sp)",
            "    csrci sstatus, 2",
            "    csrs sstatus, t0",
            "    ld s0, 8(sp)",
            "    ld s1, 16(sp)",
            "    addi sp, sp, 32",
            in("a0") body, in("a1") saved_stack.as_ptr(),
            out("s2") _, out("s3") _, out("s4") _, out("s5") _, out("s6") _,
            out("s7") _, out("s8") _, out("s9") _, out("s10") _, out("s11") _,
            out("fs0") _, out("fs1") _, out("fs2") _, out("fs3") _, out("fs4") _,
            out("fs5") _, out("fs6") _, out("fs7") _, out("fs8") _, out("fs9") _,
            out("fs10") _, out("fs11") _,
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
            "mv sp, a0",
            "ld a0, 0(sp)",
            "jr a0",
            in("a0") stack,
            options(noreturn),
        )
    }
}

/// Installs a trap vector that routes every trap to [`fault`].
pub fn catch_faults<H: FaultHandler>() {
    // SAFETY: the handler has the alignment that the processor expects, and never returns.
    unsafe {
        asm!(
            "    lla {handler}, 2f",
            "    csrw stvec, {handler}",
            "    j 3f",
            ".balign 4",
            "2:",
            "    csrr a0, scause",
            "    csrr a1, sepc",
            "    csrr a2, stval",
            "    call {fault}",
            "3:",
            handler = out(reg) _, fault = sym fault::<H>,
        );
    }
}

extern "C" fn fault<H: FaultHandler>(number: usize, instruction: usize, address: usize) -> ! {
    let cause: &dyn Display = match number {
        2 => &"invalid instruction",
        // These causes are the access faults (1, 5, 7) and the page faults (12, 13, 15), each for a
        // fetch, a load and a store.
        1 | 5 | 7 | 12 | 13 | 15 => &format_args!("bad access to {address:#x}"),
        _ => &format_args!("trap with cause {number:#x}"),
    };
    H::faulted(cause, instruction)
}
