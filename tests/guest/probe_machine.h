/* The probe's commands for the kernel, the network and the machine. */
#include <arpa/inet.h>

static void print_system(void) {
    struct utsname system;
    uname(&system);
    printf("%s %s\n", system.machine, system.release);
}

static void print_cpus(void) {
    cpu_set_t cpus;
    sched_getaffinity(0, sizeof cpus, &cpus);
    printf("%d\n", CPU_COUNT(&cpus));
}

static void use_all_memory(void) {
    for (;;) memset((void *)MUST(sbrk(1 << 20)), 1, 1 << 20);
}

/* Calls pivot_root in a new mount namespace, as a container runtime does. */
static void pivot(void) {
    mkdir("/new", 0755);
    MUST(unshare(CLONE_NEWNS));
    MUST(mount("", "/new", "tmpfs", 0, ""));
    MUST(syscall(SYS_pivot_root, "/new", "/new"));
}

static struct sockaddr_in address(const char *host, int port) {
    return (struct sockaddr_in){
        .sin_family = AF_INET, .sin_port = htons(port), .sin_addr.s_addr = inet_addr(host)};
}

/* Prints "listening", accepts one TCP connection, sends `answer`, and prints what it receives. */
static void serve(int port, const char *answer) {
    struct sockaddr_in any = address("0.0.0.0", port);
    int listener = MUST(socket(AF_INET, SOCK_STREAM, 0));
    MUST(bind(listener, (void *)&any, sizeof any));
    MUST(listen(listener, 1));
    puts("listening");
    int connection = MUST(accept(listener, NULL, NULL));
    put_text(connection, answer);
    shutdown(connection, SHUT_WR);
    copy(connection, 1);
}

/* Connects to `port` on the host's loopback interface, and prints what the server sends. */
static void fetch(int port) {
    struct sockaddr_in host = address("10.0.2.2", port);
    int connection = MUST(socket(AF_INET, SOCK_STREAM, 0));
    MUST(connect(connection, (void *)&host, sizeof host));
    copy(connection, 1);
}

static int machine_command(char **a) {
    if (IS("uname")) print_system();
    else if (IS("cpus")) print_cpus();
    else if (IS("time")) printf("%ld\n", (long)time(NULL));
    else if (IS("random")) put(1, buffer, MUST(getrandom(buffer, 16, GRND_NONBLOCK)));
    else if (GUEST("reboot")) MUST(reboot(RB_AUTOBOOT));
    else if (GUEST("poweroff")) MUST(reboot(RB_POWER_OFF));
    else if (GUEST("halt")) MUST(reboot(RB_HALT_SYSTEM));
    else if (GUEST("panic")) put_text(MUST(open("/proc/sysrq-trigger", O_WRONLY)), "c");
    else if (GUEST("hog")) use_all_memory();
    else if (GUEST("pivot")) pivot();
    else if (GUEST("serve")) serve(NUMBER(1), a[2]);
    else if (GUEST("fetch")) fetch(NUMBER(1));
    else return 0;
    return 1;
}
