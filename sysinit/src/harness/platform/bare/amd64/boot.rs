//! The amd64 boot code, which runs between QEMU's `-kernel` and the first Rust function.

/// Defines the kernel's entry point. PVH enters it in 32-bit mode without paging, with the address
/// of `hvm_start_info` in `ebx`. The code identity-maps the first 4 GiB, except the page at address
/// 0, and switches to 64-bit mode. The page tables are just below the stack, so a stack overflow
/// ends in a fault.
#[doc(hidden)]
#[macro_export]
macro_rules! __harness_boot_code {
    ($main:path) => {
        ::core::arch::global_asm!(
            // The PVH ELF note, which gives QEMU the entry point.
            ".pushsection .note.Xen, \"a\", @note",
            ".balign 4",
            "    .long 4, 8, 18",
            "    .asciz \"Xen\"",
            "    .quad _start",
            ".popsection",

            // Reserve memory for the page tables, from the lowest level up, followed by the stack.
            ".pushsection .bss.sysinit_boot, \"aw\", @nobits",
            ".balign 4096",
            ".Lsmall:",
            "    .skip 4096",
            ".Llarge:",
            "    .skip 4 * 4096",
            ".Lgigabytes:",
            "    .skip 4096",
            ".Ltop:",
            "    .skip 4096",
            "    .skip 1 << 20",
            ".Lstack:",
            ".popsection",

            ".pushsection .sysinit_boot, \"ax\"",
            ".code32",
            ".globl _start",
            "_start:",
            "    cld",
            "    mov esp, offset .Lstack",
            // Every page table entry has the present and writable bits (value 3), and entries for 2
            // MiB pages also have the page-size bit (0x80). First fill the table of 4 KiB pages,
            // and leave the page at address 0 unmapped.
            "    mov edi, offset .Lsmall + 8",
            "    mov eax, 0x1003",
            "    mov edx, 0x1000",
            "    mov ecx, 511",
            "    call 3f",
            // Fill the page directories with 2 MiB pages.
            "    mov eax, 0x83",
            "    mov edx, 0x200000",
            "    mov ecx, 2048",
            "    call 3f",
            // Fill the four 1 GiB entries that point to the page directories.
            "    mov eax, offset .Llarge + 3",
            "    mov edx, 0x1000",
            "    mov ecx, 4",
            "    call 3f",
            // Replace the first 2 MiB page with the table of 4 KiB pages, point the top-level table
            // at the 1 GiB entries, and load it into `cr3`.
            "    mov eax, offset .Lsmall + 3",
            "    mov dword ptr [.Llarge], eax",
            "    mov eax, offset .Lgigabytes + 3",
            "    mov dword ptr [.Ltop], eax",
            "    mov eax, offset .Ltop",
            "    mov cr3, eax",
            // Enable PAE and SSE, then long mode, then paging.
            "    mov eax, 0x620",
            "    mov cr4, eax",
            "    mov ecx, 0xc0000080",
            "    rdmsr",
            "    or eax, 0x100",
            "    wrmsr",
            "    mov eax, 0x80000033",
            "    mov cr0, eax",
            "    lgdt [.Lsegments_pointer]",
            "    mov eax, offset .Llong",
            "    push 8",
            "    push eax",
            "    retf",
            // A subroutine that writes `ecx` page table entries at `edi`. The first entry is `eax`,
            // and each further entry is larger by `edx`.
            "3:",
            "    mov [edi], eax",
            "    add edi, 8",
            "    add eax, edx",
            "    loop 3b",
            "    ret",
            ".code64",
            ".Llong:",
            "    mov eax, 16",
            "    mov ss, eax",
            "    mov ds, eax",
            "    mov es, eax",
            "    mov esp, offset .Lstack",
            "    xor ebp, ebp",
            "    mov edi, ebx",
            "    call {main}",
            ".balign 8",
            // The GDT: the null segment, 64-bit code (selector 8) and data (selector 16).
            ".Lsegments:",
            "    .quad 0, 0x00af9b000000ffff, 0x00cf93000000ffff",
            ".Lsegments_pointer:",
            "    .short 23",
            "    .long .Lsegments",
            ".popsection",

            main = sym $main,
        );
    };
}
