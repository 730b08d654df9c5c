/* The program that the `supervisor` example runs. The first run fails, to be restarted. The second
 * checks the init's behaviour, prints each result, and exits with 1 at the first failed check. */
#define _GNU_SOURCE
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

static sigset_t all;

static void check(int condition, const char *what) {
    printf("%s: %s\n", condition ? "ok" : "FAILED", what);
    if (!condition) exit(1);
}

/* Sends the signal `number` to the init, and returns whether the init forwards it here. */
static int is_forwarded(int number) {
    sigset_t one;
    sigemptyset(&one);
    sigaddset(&one, number);
    kill(1, number);
    return sigtimedwait(&one, NULL, &(struct timespec){.tv_sec = 60}) == number;
}

/* Creates an orphan that exits at once, and returns whether the init reaps it. */
static int is_orphan_reaped(void) {
    int ends[2];
    pid_t orphan;
    if (pipe(ends) != 0) return 0;
    if (fork() == 0) {
        orphan = fork();
        _exit(orphan != 0 && write(ends[1], &orphan, sizeof orphan) != sizeof orphan);
    }
    wait(NULL);
    if (read(ends[0], &orphan, sizeof orphan) != sizeof orphan) return 0;
    for (int tries = 0; tries < 6000; tries++) {
        if (kill(orphan, 0) != 0) return 1;
        usleep(10000);
    }
    return 0;
}

/* Starts a daemon that needs 20 ms to handle SIGTERM, and then runs until it is killed. */
static void leave_daemon(void) {
    if (fork() != 0) return;
    setsid();
    while (sigwaitinfo(&all, NULL) != SIGTERM) {}
    usleep(20000);
    check(1, "what is left gets TERM and time");
    for (;;) pause();
}

int main(void) {
    if (access("/.sysinit/init", F_OK) != 0) {
        fputs("supervised: this program runs only in a guest\n", stderr);
        return 97;
    }
    setvbuf(stdout, NULL, _IOLBF, 0);
    sigfillset(&all);
    sigprocmask(SIG_BLOCK, &all, NULL);
    if (open("/has-failed", O_CREAT | O_EXCL, 0600) != -1) return 3;

    char setting = '?';
    if (read(open("/proc/sys/kernel/ctrl-alt-del", O_RDONLY), &setting, 1) != 1) return 1;
    printf("kernel.ctrl-alt-del = %c\n", setting);

    check(getppid() == 1, "PID 1 restarts a program that fails");
    check(is_orphan_reaped(), "orphans are reaped");
    check(is_forwarded(SIGHUP) && is_forwarded(SIGWINCH) && is_forwarded(SIGRTMIN + 3) &&
              is_forwarded(SIGUSR1), "signals are forwarded");
    leave_daemon();
    check(is_forwarded(SIGTERM), "TERM is forwarded");
    return 0;
}
