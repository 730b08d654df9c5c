/* Commands on the process, its signals and its children. */
static void trapped(int signal) {
    char text[] = {'g', 'o', 't', ' ', '0' + signal / 10, '0' + signal % 10, '\n'};
    put(1, text, sizeof text);
    _exit(7);
}

static int process(char **a) {
    if (IS("exit")) exit(NUMBER(1));
    else if (IS("raise")) raise(NUMBER(1));
    else if (IS("segv")) *(volatile int *)8 = 1;
    else if (IS("sleep")) nanosleep(&(struct timespec){NUMBER(1) / 1000, NUMBER(1) % 1000 * 1000000}, NULL);
    else if (IS("trap")) signal(NUMBER(1), trapped);
    else if (IS("ignore")) signal(NUMBER(1), SIG_IGN);
    else if (IS("signal-init")) only_in_guest(), MUST(kill(1, NUMBER(1)));
    else if (IS("ids")) printf("%d %d %d\n", getpid(), getppid(), getuid());
    else if (IS("cwd")) puts(getcwd(buffer, sizeof buffer));
    else if (IS("again")) MUST(execv(program, a)); /* "again" becomes argv[0] of the rest */
    else if (IS("env")) {
        for (char **variable = environ; *variable; variable++) put(1, *variable, strlen(*variable) + 1);
    } else if (IS("inherited")) {
        sigset_t blocked;
        struct sigaction action;
        sigprocmask(SIG_BLOCK, NULL, &blocked);
        for (int fd = 0; fd < 1024; fd++) if (fcntl(fd, F_GETFD) != -1) printf("fd%d ", fd);
        for (int number = 1; number < 65; number++) {
            if (sigismember(&blocked, number) == 1) printf("blocked%d ", number);
            if (!sigaction(number, NULL, &action) && action.sa_handler != SIG_DFL) printf("ignored%d ", number);
        }
    } else if (IS("orphans")) { /* leaves N orphans, and waits until PID 1 has reaped each */
        only_in_guest();
        int *pids = (int *)MUST(mmap(NULL, 1 << 16, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0));
        if (MUST(fork()) == 0) {
            for (int i = 0, pid; i < NUMBER(1); pids[i++] = pid) if ((pid = MUST(fork())) == 0) _exit(0);
            _exit(0);
        }
        wait(NULL);
        for (int i = 0; i < NUMBER(1); i++) while (kill(pids[i], 0) == 0) usleep(10000);
    } else if (IS("daemon")) {
        only_in_guest();
        if (MUST(fork()) == 0) for (setsid();;) pause();
    } else if (IS("open-files")) {
        struct rlimit limit;
        getrlimit(RLIMIT_NOFILE, &limit);
        limit.rlim_cur = NUMBER(1);
        MUST(setrlimit(RLIMIT_NOFILE, &limit));
        MUST(dup2(1, NUMBER(1) - 1));
    } else return 0;
    return 1;
}
