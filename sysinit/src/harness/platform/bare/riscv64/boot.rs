//! The riscv64 boot code, which runs between QEMU's `-kernel` and the first Rust function.

/// Defines the kernel's entry point. OpenSBI starts one hart in supervisor mode, with the device
/// tree's address in `a1`. OpenSBI jumps to the file's lowest address rather than to its ELF entry
/// point, so this code has its own section, which the linker is told to put first.
#[doc(hidden)]
#[macro_export]
macro_rules! __harness_boot_code {
    ($main:path) => {
        ::core::arch::global_asm!(
            ".pushsection .bss.sysinit_boot, \"aw\", @nobits",
            ".balign 16",
            "    .skip 1 << 20",
            ".Lstack:",
            ".popsection",

            ".pushsection .sysinit_boot, \"ax\"",
            // Bit 13 of `sstatus` enables floating point.
            ".globl _start",
            "_start:",
            "    li t0, 1 << 13",
            "    csrs sstatus, t0",
            "    lla sp, .Lstack",
            "    mv a0, a1",
            "    call {main}",
            ".popsection",

            main = sym $main,
        );
    };
}
