/* The probe's commands for its own process, its signals and its children. */

static void print_signal_and_exit(int signal) {
    char text[] = {'g', 'o', 't', ' ', '0' + signal / 10, '0' + signal % 10, '\n'};
    put(1, text, sizeof text);
    _exit(7);
}

static void sleep_for(long milliseconds) {
    struct timespec time = {milliseconds / 1000, milliseconds % 1000 * 1000000};
    nanosleep(&time, NULL);
}

static void print_signal(int signal) {
    char text[] = {'s', 'a', 'w', ' ', '0' + signal / 10, '0' + signal % 10, '\n'};
    put(1, text, sizeof text);
}

/* Handles SIGTSTP as an editor does: cleans up, and then stops by raising the signal again. */
static void clean_up_and_stop(int number) {
    sigset_t only;
    put_text(1, "leaving\n");
    signal(number, SIG_DFL);
    sigemptyset(&only);
    sigaddset(&only, number);
    sigprocmask(SIG_UNBLOCK, &only, NULL);
    raise(number);
    put_text(1, "back\n");
}

/* Forks. The child runs the remaining commands, and the parent prints the child's wait status. */
static void fork_and_wait(void) {
    int status;
    if (MUST(fork()) == 0) return;
    while (wait(&status) == -1) {}
    printf("child %d\n", status);
    exit(0);
}

/* Prints each environment variable, followed by a NUL. */
static void print_environment(void) {
    for (char **variable = environ; *variable; variable++) put(1, *variable, strlen(*variable) + 1);
}

/* Prints the open descriptors, and the signals that are blocked or ignored. */
static void print_inherited(void) {
    for (int fd = 0; fd < 1024; fd++) {
        if (fcntl(fd, F_GETFD) != -1) printf("fd%d ", fd);
    }
    sigset_t blocked;
    sigprocmask(SIG_BLOCK, NULL, &blocked);
    for (int number = 1; number < 65; number++) {
        struct sigaction action;
        if (sigismember(&blocked, number) == 1) printf("blocked%d ", number);
        if (sigaction(number, NULL, &action) != 0) continue;
        if (action.sa_handler != SIG_DFL) printf("ignored%d ", number);
    }
}

/* Creates `count` orphaned processes, and waits until PID 1 has reaped them all. */
static void leave_orphans(int count) {
    int shared = MAP_SHARED | MAP_ANONYMOUS;
    int *pids = (int *)MUST(mmap(NULL, 1 << 16, PROT_READ | PROT_WRITE, shared, -1, 0));
    if (MUST(fork()) == 0) {
        for (int i = 0; i < count; i++) {
            int pid = MUST(fork());
            if (pid == 0) _exit(0);
            pids[i] = pid;
        }
        _exit(0);
    }
    wait(NULL);
    for (int i = 0; i < count; i++) {
        while (kill(pids[i], 0) == 0) usleep(10000);
    }
}

static void leave_daemon(void) {
    if (MUST(fork()) == 0) {
        setsid();
        for (;;) pause();
    }
}

/* Raises RLIMIT_NOFILE to `count`, and opens the highest descriptor that the limit allows. */
static void allow_open_files(long count) {
    struct rlimit limit;
    getrlimit(RLIMIT_NOFILE, &limit);
    limit.rlim_cur = count;
    MUST(setrlimit(RLIMIT_NOFILE, &limit));
    MUST(dup2(1, count - 1));
}

static int process_command(char **a) {
    if (IS("exit")) exit(NUMBER(1));
    else if (IS("raise")) raise(NUMBER(1));
    else if (IS("segv")) *(volatile int *)8 = 1;
    else if (IS("sleep")) sleep_for(NUMBER(1));
    else if (IS("trap")) signal(NUMBER(1), print_signal_and_exit);
    else if (IS("note")) signal(NUMBER(1), print_signal);
    else if (IS("polite")) signal(SIGTSTP, clean_up_and_stop);
    else if (IS("fork")) fork_and_wait();
    else if (GUEST("signal-group")) MUST(kill(0, NUMBER(1)));
    else if (IS("setsid")) MUST(setsid());
    else if (IS("ignore")) signal(NUMBER(1), SIG_IGN);
    else if (IS("ids")) printf("%d %d %d\n", getpid(), getppid(), getuid());
    else if (IS("cwd")) puts(getcwd(buffer, sizeof buffer));
    else if (IS("again")) MUST(execv(program, a)); /* "again" becomes argv[0] of the rest */
    else if (IS("env")) print_environment();
    else if (IS("inherited")) print_inherited();
    else if (IS("open-files")) allow_open_files(NUMBER(1));
    else if (GUEST("signal-init")) MUST(kill(1, NUMBER(1)));
    else if (GUEST("orphans")) leave_orphans(NUMBER(1));
    else if (GUEST("daemon")) leave_daemon();
    else return 0;
    return 1;
}
