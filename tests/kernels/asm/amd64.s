# A kernel for Multiboot 2 and for PVH. It prints its command line, whose first letter selects how
# the kernel ends:
#   f  fails     h  hangs     t  triple-faults     z  exits with status 1
#   a  asks for a letter on the serial port, and acts on that letter
# With any other letter, the kernel makes QEMU exit with 33, which counts as a pass.
        .intel_syntax noprefix
        .code32

        .section .note.Xen, "a", @note
        .balign 4
        .long 4, 4, 18
        .asciz "Xen"
        .long pvh

        .text
        .balign 8
        .long 0xe85250d6, 0, 24, 0x100000000 - 0xe85250d6 - 24
        .long 0, 8

pvh:    mov edi, [ebx + 24]
        jmp main

        .globl _start
_start: lea eax, [ebx + 8]
tag:    xor edi, edi
        cmp dword ptr [eax], 0
        je main
        lea edi, [eax + 8]
        cmp dword ptr [eax], 1
        je main
        add eax, [eax + 4]
        add eax, 7
        and eax, -8
        jmp tag

main:   mov esp, offset stack
        test edi, edi
        jnz greet
        mov edi, offset empty
greet:  mov esi, offset hello
        call print
        mov esi, edi
        call print
        mov esi, offset close
        call print
        mov bl, [edi]
act:    cmp bl, 'a'
        je ask
        cmp bl, 'h'
        je hang
        cmp bl, 't'
        je fault
        mov al, 0x11
        cmp bl, 'f'
        je exit
        mov al, 0
        cmp bl, 'z'
        je exit
        mov al, 0x10
exit:   out 0xf4, al
hang:   cli
        hlt
        jmp hang

fault:  lidt [empty]
        ud2

ask:    mov esi, offset prompt
        call print
        mov dx, 0x3fd
listen: in al, dx
        test al, 1
        jz listen
        mov dx, 0x3f8
        in al, dx
        mov bl, al
        jmp act

print:  mov dx, 0x3f8
        lodsb
        test al, al
        jz done
        out dx, al
        jmp print
done:   ret

hello:  .asciz "amd64 kernel ["
close:  .asciz "]\n"
prompt: .asciz "letter? "
empty:  .zero 64
stack:
