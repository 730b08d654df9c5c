/* An init that speaks the console protocol without the library. `standalone MARK TEXT` prints TEXT,
 * writes every byte value to consoles 1 and 2, and reports exit status 5 after the prefix MARK. */
#include <fcntl.h>
#include <stdio.h>
#include <sys/mount.h>
#include <sys/reboot.h>
#include <termios.h>
#include <unistd.h>

int main(int argc, char **argv) {
    if (getpid() != 1 || argc != 3) return 1;
    int bare = access("/proc/self", F_OK) && access("/dev/null", F_OK) &&
               access("/sys/kernel", F_OK);
    fprintf(stderr, "pid 1, %s mounted, %s\n", bare ? "nothing" : "something", argv[2]);
    mount("dev", "/dev", "devtmpfs", 0, "");
    for (int number = 1; number < 3; number++) {
        char path[20];
        unsigned char bytes[256 * 200];
        struct termios mode;
        sprintf(path, "/dev/hvc%d", number);
        int console = open(path, O_WRONLY);
        if (console < 0) {
            sprintf(path, "/dev/ttyS%d", number);
            console = open(path, O_WRONLY);
        }
        tcgetattr(console, &mode);
        cfmakeraw(&mode);
        tcsetattr(console, TCSANOW, &mode);
        for (size_t i = 0; i < sizeof bytes; i++) bytes[i] = i;
        if (write(console, bytes, sizeof bytes) != sizeof bytes || tcdrain(console)) return 1;
    }
    fprintf(stderr, "%s: 5\n", argv[1]);
    tcdrain(2);
    return reboot(RB_AUTOBOOT);
}
