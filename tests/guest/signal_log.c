/* The program under an init that is compared with tini. It shows what the init does with signals.
 *
 *   signal_log send N...    Leaves an orphan, and sends each signal N to the init. Then prints the
 *                           signals that reached this process, and another process of its group.
 *   signal_log kill PID     Kills PID, the init's parent, and prints the next signal. */
#define _GNU_SOURCE
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

/* An init takes pending signals in ascending order, so it forwards this one after all others. */
#define LAST 64
#define REPORT 63

static void await(int number) {
    sigset_t one;
    sigemptyset(&one);
    sigaddset(&one, number);
    while (sigwaitinfo(&one, NULL) != number) {}
}

static void print_pending(const char *who) {
    sigset_t pending;
    sigpending(&pending);
    printf("%s:", who);
    for (int number = 1; number < REPORT; number++) {
        if (number != SIGCHLD && sigismember(&pending, number) == 1) printf(" %d", number);
    }
    printf("\n");
    fflush(stdout);
}

/* Creates an orphan, and waits until the init has reaped it. */
static void leave_orphan(void) {
    int ends[2];
    pid_t orphan;
    if (pipe(ends) != 0) exit(99);
    if (fork() == 0) {
        orphan = fork();
        _exit(orphan != 0 && write(ends[1], &orphan, sizeof orphan) != sizeof orphan);
    }
    wait(NULL);
    if (read(ends[0], &orphan, sizeof orphan) != sizeof orphan) exit(99);
    while (kill(orphan, 0) == 0) usleep(1000);
}

static int send_to_init(char **numbers) {
    leave_orphan();
    pid_t other = fork();
    if (other == -1) return 99;
    if (other == 0) {
        await(REPORT);
        print_pending("group");
        return 0;
    }
    for (; *numbers; numbers++) kill(getppid(), atoi(*numbers));
    kill(getppid(), LAST);
    await(LAST);
    print_pending("program");
    kill(other, REPORT);
    wait(NULL);
    return 0;
}

int main(int argc, char **argv) {
    sigset_t all;
    sigfillset(&all);
    sigprocmask(SIG_BLOCK, &all, NULL);
    if (argc > 1 && !strcmp(argv[1], "send")) return send_to_init(argv + 2);
    if (argc != 3 || strcmp(argv[1], "kill") != 0 || atoi(argv[2]) <= 1) return 98;
    kill(atoi(argv[2]), SIGKILL);
    printf("%d\n", sigtimedwait(&all, NULL, &(struct timespec){.tv_sec = 60}));
    return 0;
}
