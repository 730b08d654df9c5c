/* The probe's commands for stdin, stdout and stderr. */

static void zeros(int fd, long mebibytes) {
    memset(buffer, 0, sizeof buffer);
    for (long i = 0; i < mebibytes; i++) put(fd, buffer, sizeof buffer);
}

/* Splices `length` pseudo-random bytes from a socket to stdout. */
static void splice_noise(long length) {
    int ends[2];
    MUST(socketpair(AF_UNIX, SOCK_STREAM, 0, ends));
    if (MUST(fork()) == 0) {
        noise(ends[0], length, 1, 1 << 18);
        _exit(0);
    }
    close(ends[0]);
    while (MUST(splice(ends[1], NULL, 1, NULL, 1 << 20, 0)) > 0) {}
}

static void count_input(void) {
    long total = 0;
    long count;
    while ((count = MUST(read(0, buffer, sizeof buffer))) > 0) total += count;
    printf("%ld\n", total);
}

static void copy_line(void) {
    char byte = 0;
    while (byte != '\n' && MUST(read(0, &byte, 1)) > 0) put(1, &byte, 1);
}

/* Copies `count` bytes from stdin to stdout, or fewer if stdin ends first. */
static void copy_some(long count) {
    long got;
    while (count > 0 && (got = MUST(read(0, buffer, count < 65536 ? count : 65536))) > 0) {
        put(1, buffer, got);
        count -= got;
    }
}

/* Prints numbered lines to stdout and stderr in turn. */
static void alternate(long lines) {
    for (long i = 0; i < lines; i++) dprintf(1 + i % 2, "%ld\n", i);
}

static void print_terminal(void) {
    struct winsize size = {0};
    ioctl(1, TIOCGWINSZ, &size);
    printf("%d%d%d %dx%d\n", isatty(0), isatty(1), isatty(2), size.ws_row, size.ws_col);
}

static int stream_command(char **a) {
    if (IS("print")) put_text(1, a[1]);
    else if (IS("eprint")) put_text(2, a[1]);
    else if (IS("cat")) copy(0, 1);
    else if (IS("close")) close(NUMBER(1));
    else if (IS("noise")) noise(NUMBER(1), NUMBER(2), NUMBER(3), NUMBER(4));
    else if (IS("zeros")) zeros(NUMBER(1), NUMBER(2));
    else if (IS("splice")) splice_noise(NUMBER(1));
    else if (IS("count")) count_input();
    else if (IS("line")) copy_line();
    else if (IS("take")) copy_some(NUMBER(1));
    else if (IS("alternate")) alternate(NUMBER(1));
    else if (IS("terminal")) print_terminal();
    else return 0;
    return 1;
}
