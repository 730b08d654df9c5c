/* Commands on stdin, stdout and stderr. */
static int streams(char **a) {
    if (IS("print")) put(1, a[1], strlen(a[1]));
    else if (IS("eprint")) put(2, a[1], strlen(a[1]));
    else if (IS("cat")) copy(0, 1);
    else if (IS("close")) close(NUMBER(1));
    else if (IS("noise")) noise(NUMBER(1), NUMBER(2), NUMBER(3), NUMBER(4)); /* FD LENGTH SEED PIECE */
    else if (IS("zeros")) { /* FD MEBIBYTES */
        memset(buffer, 0, sizeof buffer);
        for (long i = 0; i < NUMBER(2); i++) put(NUMBER(1), buffer, sizeof buffer);
    } else if (IS("splice")) { /* LENGTH: noise, from a socket to stdout */
        int ends[2];
        MUST(socketpair(AF_UNIX, SOCK_STREAM, 0, ends));
        if (MUST(fork()) == 0) noise(ends[0], NUMBER(1), 1, 1 << 18), _exit(0);
        close(ends[0]);
        while (MUST(splice(ends[1], NULL, 1, NULL, 1 << 20, 0))) {}
    } else if (IS("count")) {
        long total = 0;
        for (long count; (count = MUST(read(0, buffer, sizeof buffer))) > 0;) total += count;
        printf("%ld\n", total);
    } else if (IS("line")) {
        for (char byte = 0; byte != '\n' && MUST(read(0, &byte, 1));) put(1, &byte, 1);
    } else if (IS("alternate")) {
        for (long i = 0; i < NUMBER(1); i++) dprintf(1 + i % 2, "%ld\n", i);
    } else if (IS("terminal")) {
        struct winsize size = {0};
        ioctl(1, TIOCGWINSZ, &size);
        printf("%d%d%d %dx%d\n", isatty(0), isatty(1), isatty(2), size.ws_row, size.ws_col);
    } else return 0;
    return 1;
}
