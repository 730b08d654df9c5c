/* An init that powers off at once. The benchmarks use it to time a plain QEMU boot. */
#include <sys/reboot.h>
#include <unistd.h>

int main(void) { return getpid() != 1 || reboot(RB_POWER_OFF); }
