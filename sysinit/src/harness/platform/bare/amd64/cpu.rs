//! Aborting a test from any call depth, in the manner of `longjmp`, and catching CPU faults.

use core::arch::asm;
use core::fmt::Display;
use core::sync::atomic::{AtomicU64, AtomicUsize, Ordering};

use crate::harness::platform::bare::fault::FaultHandler;

/// Calls `body`, after storing the stack pointer in `saved_stack`. Passing that pointer to
/// [`abort_call`] makes this function return early.
pub fn call_abortable(body: extern "C" fn(), saved_stack: &AtomicUsize) {
    // SAFETY: whether `body` returns or is aborted, the stack pointer, the flags, `rbx` and `rbp`
    // are restored. All other registers are declared as clobbered.
    unsafe {
        asm!(
            "    push rbx",
            "    push rbp",
            "    pushfq",
            "    lea rax, [rip + 2f]",
            "    push rax",
            "    mov [rsi], rsp",
            "    call rdi",
            "2:",
            "    pop rax",
            "    popfq",
            "    pop rbp",
            "    pop rbx",
            in("rdi") body, in("rsi") saved_stack.as_ptr(),
            out("r12") _, out("r13") _, out("r14") _, out("r15") _,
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
            "mov rsp, {}",
            "jmp [rsp]",
            in(reg) stack,
            options(noreturn),
        )
    }
}

/// Installs an IDT that routes all 32 CPU exceptions to [`fault`]. The IDT refers to the code
/// segment that the harness's boot code sets up.
pub fn catch_faults<H: FaultHandler>() {
    const STUB_SIZE: usize = 8;
    static GATES: [AtomicU64; 64] = [const { AtomicU64::new(0) }; 64];
    let stubs: u64;
    // SAFETY: this block only takes the address of the exception stubs and jumps over them. Each
    // stub is 8 bytes long, and never returns.
    unsafe {
        asm!(
            "    lea {stubs}, [rip + 2f]",
            "    jmp 4f",
            ".balign 8",
            "2:",
            "    .rept 32",
            "    call 3f",
            "    .balign 8",
            "    .endr",
            // Each exception's stub calls this shared code. The return address that the `call`
            // pushed shows which stub ran, and so gives the exception's vector number.
            "3:",
            "    pop rdi",
            "    lea rax, [rip + 2b]",
            "    sub rdi, rax",
            "    shr rdi, 3",
            "    mov rsi, [rsp]",
            "    mov rdx, [rsp + 8]",
            "    mov rcx, cr2",
            "    and rsp, -16",
            "    call {fault}",
            "4:",
            stubs = out(reg) stubs, fault = sym fault::<H>,
        );
    }
    for (gate, stub) in GATES.chunks(2).zip((stubs..).step_by(STUB_SIZE)) {
        let [low, high] = interrupt_gate(stub);
        gate[0].store(low, Ordering::Relaxed);
        gate[1].store(high, Ordering::Relaxed);
    }
    // The operand of `lidt` is the table's 16-bit limit (the offset of its last byte), followed by
    // the table's address.
    let limit = (size_of_val(&GATES) - 1) as u128;
    let table = (GATES.as_ptr().expose_provenance() as u128) << 16 | limit;
    // SAFETY: the table is a static, and each of its gates points to a stub.
    unsafe { asm!("lidt [{}]", in(reg) &table, options(nostack)) };
}

/// Returns the two words of an IDT interrupt gate for `handler`, whose address is split over three
/// fields.
fn interrupt_gate(handler: u64) -> [u64; 2] {
    const CODE_SEGMENT: u64 = 8;
    const PRESENT_INTERRUPT_GATE: u64 = 0x8e;
    let low_bits = handler & 0xffff;
    let middle_bits = handler >> 16 & 0xffff;
    let first = low_bits | CODE_SEGMENT << 16 | PRESENT_INTERRUPT_GATE << 40 | middle_bits << 48;
    [first, handler >> 32]
}

/// Describes a CPU exception and passes it to the handler `H`. `first` and `second` are the top two
/// words that the CPU pushed on the stack. The faulting instruction's address is `first`, or
/// `second` if the exception also pushes an error code.
extern "C" fn fault<H: FaultHandler>(
    vector: usize,
    first: usize,
    second: usize,
    address: usize,
) -> ! {
    let has_error_code = matches!(vector, 8 | 10..=14 | 17 | 21 | 29 | 30);
    let instruction = if has_error_code { second } else { first };
    let cause: &dyn Display = match vector {
        0 => &"division error",
        6 => &"invalid instruction",
        13 => &"general protection",
        14 => &format_args!("bad access to {address:#x}"),
        _ => &format_args!("exception {vector}"),
    };
    H::faulted(cause, instruction)
}
