/* The workload of the `microvm` example. It checks that it was started as its description asks,
 * prints each result, and exits with 1 at the first failed check. */
#define _GNU_SOURCE
#include <arpa/inet.h>
#include <net/if.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/resource.h>
#include <unistd.h>

static void check(int condition, const char *what) {
    printf("%s: %s\n", condition ? "ok" : "FAILED", what);
    if (!condition) exit(1);
}

static int is(const char *text, const char *wanted) { return text && !strcmp(text, wanted); }

static int is_user(uid_t user, gid_t group) {
    return getuid() == user && geteuid() == user && getgid() == group && getgroups(0, NULL) == 0 &&
           setuid(0) != 0;
}

static int is_limited(int resource, rlim_t amount) {
    struct rlimit limit;
    return getrlimit(resource, &limit) == 0 && limit.rlim_cur == amount && limit.rlim_max == amount;
}

static int has_own_terminal(void) {
    struct winsize size;
    return isatty(0) && isatty(1) && isatty(2) && getsid(0) == getpid() &&
           tcgetpgrp(0) == getpid() && ioctl(1, TIOCGWINSZ, &size) == 0 && size.ws_col == 80;
}

static const char *own_address(void) {
    struct ifreq link = {.ifr_name = "eth0"};
    if (ioctl(socket(AF_INET, SOCK_DGRAM, 0), SIOCGIFADDR, &link) != 0) return NULL;
    return inet_ntoa(((struct sockaddr_in *)&link.ifr_addr)->sin_addr);
}

static int file_contains(const char *path, const char *text) {
    char content[1000] = "";
    FILE *file = fopen(path, "r");
    return file && fread(content, 1, sizeof content - 1, file) > 0 && strstr(content, text);
}

int main(int argc, char **argv) {
    if (argc == 2 && is(argv[1], "crash")) raise(SIGKILL);
    check(argc == 2 && is(argv[1], "two words") && is(get_current_dir_name(), "/data"),
          "its arguments and directory");
    check(is(environ[0], "PATH=/data") && is(environ[1], "GREETING=a=b c") && !environ[2],
          "its own environment");
    check(is_user(1000, 100), "its user and group");
    check(is_limited(RLIMIT_NOFILE, 64) && is_limited(RLIMIT_NPROC, 32), "its limits");
    check(has_own_terminal(), "its terminal");
    /* The kernel prints a route's destination and its gateway, 10.0.2.2, in hexadecimal. */
    check(is(own_address(), "10.0.2.15") &&
              file_contains("/proc/net/route", "00000000\t0202000A") &&
              file_contains("/etc/resolv.conf", "nameserver 10.0.2.3\n"), "its network");
    return 0;
}
