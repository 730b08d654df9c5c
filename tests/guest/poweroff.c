/* The init of the benchmark's plain boot. */
#include <sys/reboot.h>
#include <unistd.h>

int main(void) { return getpid() != 1 || reboot(RB_POWER_OFF); }
