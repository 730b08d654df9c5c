/* One segment with the code first, at the address that the linker is given as BASE. */
PHDRS {
    code PT_LOAD FLAGS(7);
    note PT_NOTE;
}

SECTIONS {
    . = BASE;
    .text : { *(.text) } :code
    .note.Xen : { KEEP(*(.note.Xen)) } :code :note
}
