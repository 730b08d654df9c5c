/* Causes a kernel oops: reads a module from stdin, moves its entry point to the invalid address 8,
 * and loads the module. */
#define _GNU_SOURCE
#include <elf.h>
#include <stdio.h>
#include <string.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

static _Alignas(8) char module[1 << 20];

static void move_entry_point(void) {
    Elf64_Ehdr *header = (void *)module;
    Elf64_Shdr *sections = (void *)(module + header->e_shoff);
    for (Elf64_Shdr *table = sections; table < sections + header->e_shnum; table++) {
        if (table->sh_type != SHT_SYMTAB) continue;
        Elf64_Sym *symbols = (void *)(module + table->sh_offset);
        const char *names = module + sections[table->sh_link].sh_offset;
        for (size_t i = 0; i < table->sh_size / sizeof *symbols; i++) {
            if (strcmp(names + symbols[i].st_name, "init_module") == 0) {
                symbols[i].st_shndx = SHN_ABS;
                symbols[i].st_value = 8;
            }
        }
    }
}

int main(void) {
    if (access("/.sysinit/init", F_OK) != 0) {
        fputs("oops: this runs only in a guest\n", stderr);
        return 97;
    }
    size_t size = fread(module, 1, sizeof module, stdin);
    move_entry_point();
    /* An oops kills the calling process, so load the module in a child. */
    if (fork() == 0) {
        /* Without its last byte the module counts as unsigned, and not as wrongly signed. */
        syscall(SYS_init_module, module, size - 1, "");
        perror("init_module");
        return 1;
    }
    int status;
    wait(&status);
    return !WIFSIGNALED(status);
}
