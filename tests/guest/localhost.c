/* Resolves localhost, listens on that address, and connects to itself. */
#include <netdb.h>
#include <stdio.h>
#include <sys/socket.h>

int main(void) {
    struct addrinfo *address;
    struct addrinfo hints = {.ai_socktype = SOCK_STREAM};
    if (getaddrinfo("localhost", "0", &hints, &address)) return 1;
    int listener = socket(address->ai_family, SOCK_STREAM, 0);
    int client = socket(address->ai_family, SOCK_STREAM, 0);
    if (bind(listener, address->ai_addr, address->ai_addrlen) || listen(listener, 1)) return 2;
    if (getsockname(listener, address->ai_addr, &address->ai_addrlen)) return 3;
    if (connect(client, address->ai_addr, address->ai_addrlen)) return 4;
    if (accept(listener, NULL, NULL) < 0) return 5;
    return puts("connected") < 0;
}
