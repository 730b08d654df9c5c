/* Commands on the kernel, the network and the machine. */
#include <arpa/inet.h>

static struct sockaddr_in address(const char *host, int port) {
    return (struct sockaddr_in){.sin_family = AF_INET, .sin_port = htons(port), .sin_addr.s_addr = inet_addr(host)};
}

static int machine(char **a) {
    struct utsname system;
    cpu_set_t cpus;
    if (IS("uname")) uname(&system), printf("%s %s\n", system.machine, system.release);
    else if (IS("cpus")) sched_getaffinity(0, sizeof cpus, &cpus), printf("%d\n", CPU_COUNT(&cpus));
    else if (IS("time")) printf("%ld\n", (long)time(NULL));
    else if (IS("random")) MUST(getrandom(buffer, 16, GRND_NONBLOCK)), put(1, buffer, 16);
    else if (IS("reboot")) only_in_guest(), MUST(reboot(RB_AUTOBOOT));
    else if (IS("poweroff")) only_in_guest(), MUST(reboot(RB_POWER_OFF));
    else if (IS("halt")) only_in_guest(), MUST(reboot(RB_HALT_SYSTEM));
    else if (IS("panic")) only_in_guest(), put(MUST(open("/proc/sysrq-trigger", O_WRONLY)), "c", 1);
    else if (IS("hog")) for (only_in_guest();;) memset((void *)MUST(sbrk(1 << 20)), 1, 1 << 20);
    else if (IS("pivot")) { /* what a container runtime does */
        only_in_guest(), mkdir("/new", 0755), MUST(unshare(CLONE_NEWNS)), MUST(mount("", "/new", "tmpfs", 0, ""));
        MUST(syscall(SYS_pivot_root, "/new", "/new"));
    } else if (IS("serve")) { /* PORT TEXT: says "listening", and answers one connection */
        only_in_guest();
        struct sockaddr_in any = address("0.0.0.0", NUMBER(1));
        int listener = MUST(socket(AF_INET, SOCK_STREAM, 0));
        MUST(bind(listener, (void *)&any, sizeof any)), MUST(listen(listener, 1)), puts("listening");
        int connection = MUST(accept(listener, NULL, NULL));
        put(connection, a[2], strlen(a[2])), shutdown(connection, SHUT_WR), copy(connection, 1);
    } else if (IS("fetch")) { /* PORT: prints what the server on the host's loopback says */
        only_in_guest();
        struct sockaddr_in host = address("10.0.2.2", NUMBER(1));
        int connection = MUST(socket(AF_INET, SOCK_STREAM, 0));
        MUST(connect(connection, (void *)&host, sizeof host)), copy(connection, 1);
    } else return 0;
    return 1;
}
