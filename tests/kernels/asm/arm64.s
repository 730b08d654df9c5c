// A kernel for QEMU's `virt` machine. It prints a line on the PL011, and powers off through PSCI.
        .globl _start
_start: adr x1, hello
        mov x2, 0x09000000
print:  ldrb w0, [x1], 1
        cbz w0, off
        strb w0, [x2]
        b print
off:    mov x0, 0x84000000
        add x0, x0, 8
        hvc 0

hello:  .asciz "arm64 kernel\n"
