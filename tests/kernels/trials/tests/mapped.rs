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
    struct Sv39PageTable(#[allow(dead_code)] [usize; 512]);
    const ANY_ACCESS: usize = 0xcf;
    const SV39: usize = 8 << 60;
    /// Returns a page table entry that maps 1 GiB of physical memory, starting at the address
    /// `number` GiB.
    const fn gibibyte(number: usize) -> usize {
        number << 28 | ANY_ACCESS
    }
    static TABLE: Sv39PageTable = {
        let mut entries = [0; 512];
        entries[1] = gibibyte(0);
        entries[2] = gibibyte(2);
        Sv39PageTable(entries)
    };
    let page_number = (&raw const TABLE).addr() >> 12;
    // SAFETY: the page table identity-maps RAM, so the addresses of the code, the data and the
    // stack stay valid when paging is turned on.
    unsafe { core::arch::asm!("csrw satp, {}", "sfence.vma", in(reg) SV39 | page_number) };
}

harness::tests! {
    fn prints() {
        harness::println!("through the moved port");
    }
}
