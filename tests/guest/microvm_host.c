/* Acts as the host of the `microvm` example, from inside the guest, over `vsock_loopback`.
 * `microvm_host INIT LINE...` starts as PID 1, forks, and executes INIT. The child sends the lines
 * to INIT as the workload's description, and prints INIT's answer. */
#include <stdio.h>
#include <sys/socket.h>
#include <unistd.h>

#include <linux/vm_sockets.h>

/* Connects to the init's vsock port, retrying until the init has loaded the modules and listens. */
static int connect_to_init(void) {
    struct sockaddr_vm init = {
        .svm_family = AF_VSOCK, .svm_cid = VMADDR_CID_LOCAL, .svm_port = 1024};
    for (;;) {
        usleep(50000);
        if (access("/sys/module/vsock_loopback", F_OK) != 0) continue;
        int connection = socket(AF_VSOCK, SOCK_STREAM, 0);
        if (connect(connection, (void *)&init, sizeof init) == 0) return connection;
        close(connection);
    }
}

int main(int argc, char **argv) {
    if (getpid() != 1 || argc < 2 || access("/.sysinit/init", F_OK) != 0) {
        fputs("microvm_host: this program runs only as the init of a guest\n", stderr);
        return 97;
    }
    if (fork() != 0) return execl(argv[1], argv[1], NULL);

    int connection = connect_to_init();
    for (int i = 2; i < argc; i++) dprintf(connection, "%s\n", argv[i]);
    dprintf(connection, "\n");
    char answer[256] = "nothing\n";
    if (!fgets(answer, sizeof answer, fdopen(connection, "r"))) perror("microvm_host");
    dprintf(1, "the host was told: %s", answer);
    return 0;
}
