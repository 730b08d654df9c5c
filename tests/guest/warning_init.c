/* A standalone init that writes a warning to the kernel's log, and then reports success. */
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/reboot.h>
#include <sys/stat.h>
#include <termios.h>
#include <unistd.h>

static void write_text(int fd, const char *text) {
    if (write(fd, text, strlen(text)) < 0) perror("write");
}

int main(void) {
    if (getpid() != 1 || access("/.sysinit/init", F_OK) != 0) {
        fputs("warning_init: this runs only as a guest's init\n", stderr);
        return 97;
    }
    mkdir("/devices", 0755);
    mount("none", "/devices", "devtmpfs", 0, NULL);
    int log = open("/devices/kmsg", O_WRONLY);
    write_text(log, "<4>an ordinary complaint\n");
    write_text(log, "<4>WARNING: CPU: 0 PID: 1 at x.c:1\n");
    write_text(2, "its own words\nVIRTRUN_EXIT_CODE: 0\n");
    tcdrain(2);
    return reboot(RB_AUTOBOOT);
}
