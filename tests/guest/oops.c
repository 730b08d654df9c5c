/* Makes the kernel oops: it loads the module on stdin, after moving that module's entry point to address 8. */
#define _GNU_SOURCE
#include <elf.h>
#include <stdio.h>
#include <string.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

static _Alignas(8) char module[1 << 20];

int main(void) {
    if (access("/.sysinit/init", F_OK) != 0) return fputs("oops: this runs only in a guest\n", stderr), 97;
    size_t size = fread(module, 1, sizeof module, stdin);
    Elf64_Ehdr *header = (void *)module;
    Elf64_Shdr *sections = (void *)(module + header->e_shoff);
    for (Elf64_Shdr *table = sections; table < sections + header->e_shnum; table++) {
        Elf64_Sym *symbols = (void *)(module + table->sh_offset);
        for (size_t i = 0; table->sh_type == SHT_SYMTAB && i < table->sh_size / sizeof *symbols; i++)
            if (!strcmp(module + sections[table->sh_link].sh_offset + symbols[i].st_name, "init_module"))
                symbols[i].st_shndx = SHN_ABS, symbols[i].st_value = 8;
    }
    /* Without its last byte the module counts as unsigned, and not as wrongly signed. An oops kills the caller. */
    if (fork() == 0) return syscall(SYS_init_module, module, size - 1, ""), perror("init_module"), 1;
    int status;
    wait(&status);
    return !WIFSIGNALED(status);
}
