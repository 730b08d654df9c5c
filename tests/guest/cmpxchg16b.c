/* Says, for amd64, whether cmpxchg16b spoils the flags, whether the CPU has that instruction, and
 * whether the kernel has found it. */
#include <cpuid.h>
#include <stdio.h>
#include <string.h>

/* Bits that the flags register does not have. */
#define OPERAND 0x7000000UL

static int spoils_flags(void) {
    static __int128 memory;
    unsigned long flags, low = 1, high = 0;
    /* QEMU ends a translated block at popfq, so the addition is in the same one as cmpxchg16b. */
    __asm__ volatile("pushfq; popfq; add %%rdi, %%rax; cmpxchg16b (%%rsi); pushfq; pop %0"
                     : "=r"(flags), "+a"(low), "+d"(high)
                     : "D"(OPERAND), "S"(&memory), "b"(0UL), "c"(0UL)
                     : "memory", "cc");
    return (flags & OPERAND) != 0;
}

static int cpu_has_it(void) {
    unsigned eax, ebx, ecx, edx;
    __cpuid(1, eax, ebx, ecx, edx);
    return (ecx & bit_CMPXCHG16B) != 0;
}

static int kernel_has_it(void) {
    static char text[8192];
    FILE *file = fopen("/proc/cpuinfo", "r");
    return file && fread(text, 1, sizeof text - 1, file) && strstr(text, " cx16 ");
}

int main(void) {
    printf("spoils=%d cpu=%d kernel=%d", spoils_flags(), cpu_has_it(), kernel_has_it());
    return 0;
}
