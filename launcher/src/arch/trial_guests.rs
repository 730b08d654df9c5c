//! For each architecture, a guest of a few instructions that shows whether KVM works.
//!
//! Each guest writes [`MARK`] to the first serial port, and then sleeps.

/// The byte that a trial guest writes to show that it has run. No firmware prints this byte.
pub const MARK: u8 = 0x06;

/// A tiny guest program that tests whether KVM works, together with the QEMU option that loads the
/// program.
pub struct KvmTrialGuest {
    /// The QEMU option that loads the image.
    pub loaded_by: &'static str,
    /// Returns the guest's machine code.
    pub image: fn() -> Vec<u8>,
}

pub const AMD64: KvmTrialGuest = KvmTrialGuest {
    loaded_by: "-bios",
    image: amd64_rom,
};
pub const ARM64: KvmTrialGuest = KvmTrialGuest {
    loaded_by: "-bios",
    image: arm64_code,
};
/// This guest is loaded as a kernel, because KVM on RISC-V has no machine mode in which firmware
/// could run.
pub const RISCV64: KvmTrialGuest = KvmTrialGuest {
    loaded_by: "-kernel",
    image: riscv64_code,
};

/// Returns a BIOS image that executes a floating-point instruction before it writes [`MARK`].
///
/// Without hardware support, KVM runs a guest kernel's code in its instruction emulator. That
/// emulator is very slow, and stops at the first instruction that it does not know, such as any
/// floating-point arithmetic. So this guest detects such a KVM at once, however slow or busy the
/// host is.
fn amd64_rom() -> Vec<u8> {
    #[rustfmt::skip]
    const CODE: &[u8] = &[
        0x0f, 0x20, 0xc0,                   // mov eax, cr0
        0x66, 0x25, 0xff, 0xff, 0xff, 0x9f, // and eax, ~(CD | NW): caches on
        0x0c, 0x01,                         // or al, PE: old processors cannot virtualise real mode
        0x0f, 0x22, 0xc0,                   // mov cr0, eax
        0x2e, 0x0f, 0x01, 0x16, 0x90, 0xff, // lgdt cs:[SEGMENTS_POINTER]
        0xea, 0x19, 0xff, 0x08, 0x00,       // jmp 8:next
        0xb8, 0x10, 0x00,                   // mov ax, 16
        0x8e, 0xd0, 0x8e, 0xd8, 0x8e, 0xc0, // mov ss, ax; mov ds, ax; mov es, ax
        0x8e, 0xe0, 0x8e, 0xe8,             // mov fs, ax; mov gs, ax
        0xdb, 0xe3, 0xd9, 0xe8, 0xd9, 0xfa, // fninit; fld1; fsqrt
        0xb0, MARK,                         // mov al, MARK
        0xba, 0xf8, 0x03,                   // mov dx, 0x3f8
        0xee,                               // out dx, al
        0xf4, 0xeb, 0xfd,                   // sleep: hlt; jmp sleep
    ];
    #[rustfmt::skip]
    const SEGMENTS: &[u8] = &[
        0, 0, 0, 0, 0, 0, 0, 0,
        0xff, 0xff, 0, 0, 0x0f, 0x9b, 0, 0, // 16-bit code at 0xf0000, where the ROM also shows
        0xff, 0xff, 0, 0, 0x00, 0x93, 0, 0, // 16-bit data at 0
    ];
    const SEGMENTS_POINTER: &[u8] = &[23, 0, 0x70, 0xff, 0x0f, 0];
    /// The machine code of a jump to `CODE`. It is placed at the reset vector, the address at which
    /// the CPU starts executing.
    const RESET: &[u8] = &[0xe9, 0x0d, 0xff];

    let mut rom = vec![0; 1 << 16];
    let mut place = |offset: usize, part: &[u8]| {
        rom[offset..offset + part.len()].copy_from_slice(part);
    };
    place(0xff00, CODE);
    place(0xff70, SEGMENTS);
    place(0xff90, SEGMENTS_POINTER);
    place(0xfff0, RESET);
    rom
}

fn arm64_code() -> Vec<u8> {
    little_endian(&[
        0xd2a1_2000, // mov x0, 0x09000000
        0x5280_00c1, // mov w1, MARK
        0xb900_0001, // str w1, [x0]
        0xd503_207f, // sleep: wfi
        0x17ff_ffff, // b sleep
    ])
}

fn riscv64_code() -> Vec<u8> {
    little_endian(&[
        0x1000_0537, // lui a0, 0x10000
        0x0060_0593, // li a1, MARK
        0x00b5_0023, // sb a1, 0(a0)
        0x1050_0073, // sleep: wfi
        0xffdf_f06f, // j sleep
    ])
}

fn little_endian(instructions: &[u32]) -> Vec<u8> {
    instructions
        .iter()
        .flat_map(|word| word.to_le_bytes())
        .collect()
}
