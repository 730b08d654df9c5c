/* Helpers for the probe's commands. A command is an array `a`, with its name in a[0] and its
 * arguments after that. Each probe_*.h file ends with a function that runs one group of commands,
 * and returns 0 for a command that is not in its group. */
#define IS(name) (!strcmp(a[0], name))
/* Like IS, for a command that would harm the host. Outside a guest, the probe exits instead. */
#define GUEST(name) (IS(name) && only_in_guest())
#define NUMBER(i) strtol(a[i], NULL, 0)
#define MUST(call) must((long)(call), #call)

static char *program;
static char buffer[1 << 20];

static long must(long result, const char *call) {
    if (result == -1) {
        fprintf(stderr, "probe: %s: %s\n", call, strerror(errno));
        exit(99);
    }
    return result;
}

static void put(int fd, const char *bytes, size_t length) {
    while (length > 0) {
        ssize_t count = write(fd, bytes, length);
        if (count == -1 && errno == EINTR) continue;
        must(count, "write");
        bytes += count;
        length -= count;
    }
}

static void put_text(int fd, const char *text) { put(fd, text, strlen(text)); }

static void copy(int from, int to) {
    long count;
    while ((count = MUST(read(from, buffer, sizeof buffer))) > 0) put(to, buffer, count);
}

/* Writes `length` pseudo-random bytes to `fd`, `piece` bytes at a time. The bytes for a seed are
 * the same on every architecture. */
static void noise(int fd, long length, uint64_t seed, long piece) {
    seed = seed * 2 + 1;
    for (; length > 0; length -= piece) {
        if (piece > length) piece = length;
        for (long i = 0; i < piece; i += 8) {
            seed ^= seed << 13;
            seed ^= seed >> 7;
            seed ^= seed << 17;
            memcpy(buffer + i, &seed, 8);
        }
        put(fd, buffer, piece);
    }
}

static int only_in_guest(void) {
    if (access("/.sysinit/init", F_OK) != 0) {
        fputs("probe: this command runs only in a guest\n", stderr);
        exit(97);
    }
    return 1;
}
