/* The real init of the boot benchmark. It prints the time since boot, and powers off. */
#include <stdio.h>
#include <sys/reboot.h>
#include <termios.h>
#include <time.h>
#include <unistd.h>

int main(void) {
    struct timespec now;
    clock_gettime(CLOCK_BOOTTIME, &now);
    dprintf(1, "\nmicroseconds since boot: %ld\n", now.tv_sec * 1000000 + now.tv_nsec / 1000);
    tcdrain(1);
    return getpid() != 1 || reboot(RB_POWER_OFF);
}
