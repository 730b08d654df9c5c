//! The arm64 boot code, which runs between QEMU's `-kernel` and the first Rust function.

/// Defines the kernel's entry point. QEMU enters an ELF file at EL1 with the MMU off and one
/// processor running, and puts the device tree at the start of RAM. Floating point must be enabled
/// before any Rust code runs.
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
            ".balign 4",
            ".globl _start",
            "_start:",
            "    mov x0, 3 << 20",
            "    msr cpacr_el1, x0",
            "    isb",
            "    adrp x0, .Lstack",
            "    add x0, x0, :lo12:.Lstack",
            "    mov sp, x0",
            "    mov x0, 0x40000000",
            "    bl {main}",
            ".popsection",

            main = sym $main,
        );
    };
}
