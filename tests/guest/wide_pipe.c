/* Enlarges its stdout pipe to 8 MiB, writes 6 MiB without waiting for a reader, writes one byte to
 * stderr to show that it is done, and exits. */
#define _GNU_SOURCE
#include <fcntl.h>
#include <unistd.h>

static char zeros[6 << 20];

int main(void) {
    if (fcntl(1, F_SETPIPE_SZ, 8 << 20) < 0) return 1;
    return write(1, zeros, sizeof zeros) != sizeof zeros || write(2, "!", 1) != 1;
}
