/* The probe: the program that most tests run in the guest. Its arguments are commands separated by
 * `+`, as in `probe print hi + exit 3`. If a command fails, the probe prints the cause on stderr
 * and exits with 99. */
#define _GNU_SOURCE
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <sched.h>
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/mount.h>
#include <sys/random.h>
#include <sys/reboot.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/sysmacros.h>
#include <sys/utsname.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#include "probe.h"

#include "probe_files.h"
#include "probe_machine.h"
#include "probe_process.h"
#include "probe_streams.h"

int main(int argc, char **argv) {
    setvbuf(stdout, NULL, _IONBF, 0);
    /* `args` prints all arguments, including any `+`, so that tests can pass arbitrary ones. */
    if (argc > 1 && !strcmp(argv[1], "args")) {
        for (int i = 0; i < argc; i++) put(1, argv[i], strlen(argv[i]) + 1);
        return 0;
    }
    program = argv[0];
    for (char **a = argv + 1; *a;) {
        if (!stream_command(a) && !process_command(a) && !file_command(a) && !machine_command(a)) {
            fprintf(stderr, "probe: no command %s\n", *a);
            return 98;
        }
        while (*a && strcmp(*a, "+") != 0) a++;
        if (*a) a++;
    }
    return 0;
}
