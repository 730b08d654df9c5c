//! A UEFI application.
#![no_std]
#![no_main]

#[unsafe(no_mangle)]
extern "efiapi" fn efi_main(_image: usize, system_table: &[u8; 8]) -> ! {
    assert_eq!(system_table, b"IBI SYST");
    pc::pass(format_args!("started by UEFI"))
}
