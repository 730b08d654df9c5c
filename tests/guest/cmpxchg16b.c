/* For amd64. Prints whether cmpxchg16b corrupts the flags register, whether CPUID advertises the
 * instruction, and whether the kernel lists it in /proc/cpuinfo. */
#include <cpuid.h>
#include <stdio.h>
#include <string.h>

/* Reserved bits of the flags register, which are set only if the operand leaks into the flags. */
#define OPERAND 0x7000000UL

static int corrupts_flags(void) {
    static __int128 memory;
    unsigned long flags, low = 1, high = 0;
    /* QEMU starts a new translation block after popfq, so add and cmpxchg16b share a block. */
    __asm__ volatile("pushfq; popfq; add %%rdi, %%rax; cmpxchg16b (%%rsi); pushfq; pop %0"
                     : "=r"(flags), "+a"(low), "+d"(high)
                     : "D"(OPERAND), "S"(&memory), "b"(0UL), "c"(0UL)
                     : "memory", "cc");
    return (flags & OPERAND) != 0;
}

static int cpu_has_cx16(void) {
    unsigned eax, ebx, ecx, edx;
    __cpuid(1, eax, ebx, ecx, edx);
    return (ecx & bit_CMPXCHG16B) != 0;
}

static int kernel_has_cx16(void) {
    static char text[8192];
    FILE *file = fopen("/proc/cpuinfo", "r");
    return file && fread(text, 1, sizeof text - 1, file) && strstr(text, " cx16 ");
}

int main(void) {
    printf("corrupts=%d cpu=%d kernel=%d", corrupts_flags(), cpu_has_cx16(), kernel_has_cx16());
    return 0;
}
