/* floor PORT...: answers each 12 bytes with a canned reply of 100 registers. Nothing can be faster.
 */
#include <arpa/inet.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <unistd.h>

#define REQUEST_SIZE 12
#define REPLY_SIZE 209
#define BATCH 64

static void watch(int epoll, int fd)
{
    epoll_ctl(epoll, EPOLL_CTL_ADD, fd, &(struct epoll_event){.events = EPOLLIN, .data.fd = fd});
}

static void answer(int fd)
{
    static unsigned char replies[BATCH][REPLY_SIZE];
    unsigned char requests[BATCH][REQUEST_SIZE];
    ssize_t count = recv(fd, requests, sizeof requests, 0) / REQUEST_SIZE;
    for (ssize_t i = 0; i < count; i++) {
        memcpy(replies[i], requests[i], 8); /* the header and the function */
        replies[i][5] = REPLY_SIZE - 6;
        replies[i][8] = REPLY_SIZE - 9;
    }
    if (count <= 0 || send(fd, replies, (size_t)count * REPLY_SIZE, MSG_NOSIGNAL) < 0)
        close(fd);
}

int main(int argc, char **argv)
{
    int epoll = epoll_create1(0);
    int listener = -1; /* the last one; the descriptors of clients are all higher */
    for (int i = 1; i < argc; i++) {
        struct sockaddr_in address = {
            AF_INET, htons((uint16_t)strtol(argv[i], NULL, 10)), {htonl(INADDR_LOOPBACK)}};
        listener = socket(AF_INET, SOCK_STREAM, 0);
        setsockopt(listener, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
        if (bind(listener, (struct sockaddr *)&address, sizeof address) != 0 ||
            listen(listener, 1024) != 0)
            return 1;
        watch(epoll, listener);
    }
    puts("ready");
    fflush(stdout);
    for (;;) {
        struct epoll_event events[256];
        int count = epoll_wait(epoll, events, 256, -1);
        for (int i = 0; i < count; i++) {
            if (events[i].data.fd <= listener)
                watch(epoll, accept(events[i].data.fd, NULL, NULL));
            else
                answer(events[i].data.fd);
        }
    }
}
