//! A riscv64 test kernel that enables paging, and maps the devices away from their physical
//! addresses.
#![no_std]
#![no_main]

use sysinit::harness::{self, Suite};

const OFFSET: usize = 1 << 30;

harness::main!({
    #[cfg(target_arch = "riscv64")]
    map();
    Suite::new("mapped").device_offset(OFFSET)
});

/// Maps the first GiB of physical addresses, which has the devices, at `OFFSET`. Identity-maps the
/// third GiB, which is RAM.
#[cfg(target_arch = "riscv64")]
fn map() {
    /// An Sv39 page table with its 512 entries.
    #[repr(align(4096))]
    struct Table(#[allow(dead_code)] [usize; 512]);
    const ANY_ACCESS: usize = 0xcf;
    const SV39: usize = 8 << 60;
    /// Returns the page table entry that maps the physical GiB with this `number`.
    const fn gibibyte(number: usize) -> usize {
        number << 28 | ANY_ACCESS
    }
    static TABLE: Table = {
        let mut entries = [0; 512];
        entries[1] = gibibyte(0);
        entries[2] = gibibyte(2);
        Table(entries)
    };
    let page_number = (&raw const TABLE).addr() >> 12;
    // SAFETY: code, data and stack keep their addresses.
    unsafe { core::arch::asm!("csrw satp, {}", "sfence.vma", in(reg) SV39 | page_number) };
}

harness::tests! {
    fn prints() {
        harness::println!("through the moved port");
    }
}
