/*
 * load PORT UNIT CLIENTS DEPTH MILLISECONDS PAUSE_US [CERTIFICATE KEY]: each client on loopback
 * sends DEPTH reads of 100 registers at once, waits for the replies, and repeats. Any reply but a
 * good one ends the run. With a certificate, the clients speak TLS. SIGUSR1 ends a run with pauses
 * early.
 */
#include <arpa/inet.h>
#include <netinet/tcp.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <time.h>
#include <unistd.h>
#ifdef WITH_TLS
#include <openssl/ssl.h>
#endif

#define REQUEST_SIZE 12
#define REPLY_SIZE 209
#define DEPTH_MAX 64
#define CLIENTS_MAX 1024
#define SAMPLES_MAX 4000000

struct client {
    int fd;
    struct ssl_st *tls; /* or NULL */
    size_t received;
    double sent_at;
};

static unsigned char requests[DEPTH_MAX][REQUEST_SIZE];
static struct client clients[CLIENTS_MAX];
static float latencies[SAMPLES_MAX];
static size_t depth;

static double now_us(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec * 1e6 + (double)now.tv_nsec / 1e3;
}

static void require(int condition, const char *what)
{
    if (!condition) {
        fprintf(stderr, "load: %s failed\n", what);
        exit(1);
    }
}

static void start_tls(struct client *client, const char *certificate, const char *key)
{
#ifdef WITH_TLS
    static SSL_CTX *context;
    if (!context) {
        context = SSL_CTX_new(TLS_client_method());
        require(context && SSL_CTX_use_certificate_chain_file(context, certificate) == 1 &&
                    SSL_CTX_use_PrivateKey_file(context, key, SSL_FILETYPE_PEM) == 1,
                "loading the certificate");
    }
    client->tls = SSL_new(context);
    SSL_set_fd(client->tls, client->fd);
    require(SSL_connect(client->tls) == 1, "the handshake");
#else
    require(!client && !certificate && !key, "TLS in a build without OpenSSL");
#endif
}

static ssize_t put(const struct client *client, const void *bytes, size_t length)
{
#ifdef WITH_TLS
    if (client->tls)
        return SSL_write(client->tls, bytes, (int)length);
#endif
    return send(client->fd, bytes, length, MSG_NOSIGNAL);
}

static ssize_t get(const struct client *client, void *bytes, size_t room)
{
#ifdef WITH_TLS
    if (client->tls)
        return SSL_read(client->tls, bytes, (int)room);
#endif
    return recv(client->fd, bytes, room, 0);
}

static void ask(struct client *client)
{
    client->received = 0;
    client->sent_at = now_us();
    require(put(client, requests, depth * REQUEST_SIZE) > 0, "sending");
}

/* Whether the batch is complete. */
static int receive(struct client *client)
{
    static unsigned char bytes[DEPTH_MAX * REPLY_SIZE];
    ssize_t length = get(client, bytes, sizeof bytes);
    require(length > 0, "receiving");
    size_t function_at = (REPLY_SIZE + 7 - client->received % REPLY_SIZE) % REPLY_SIZE;
    for (; function_at < (size_t)length; function_at += REPLY_SIZE)
        require(bytes[function_at] == 3, "a read");
    client->received += (size_t)length;
    return client->received == depth * REPLY_SIZE;
}

static void connect_client(struct client *client, long port, int epoll, char **files)
{
    struct sockaddr_in address = {AF_INET, htons((uint16_t)port), {htonl(INADDR_LOOPBACK)}};
    client->fd = socket(AF_INET, SOCK_STREAM, 0);
    setsockopt(client->fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    require(connect(client->fd, (struct sockaddr *)&address, sizeof address) == 0, "connecting");
    if (files[0])
        start_tls(client, files[0], files[1]);
    epoll_ctl(epoll, EPOLL_CTL_ADD, client->fd,
              &(struct epoll_event){.events = EPOLLIN, .data.ptr = client});
    /* So that the time of accepting stays out of the measurement. */
    ask(client);
    while (!receive(client))
        continue;
}

static int compare(const void *a, const void *b)
{
    return (*(const float *)a > *(const float *)b) - (*(const float *)a < *(const float *)b);
}

int main(int argc, char **argv)
{
    require(argc == 7 || argc == 9, "reading the arguments");
    unsigned char unit = (unsigned char)strtoul(argv[2], NULL, 10);
    long count = strtol(argv[3], NULL, 10);
    struct timespec pause = {0, 1000 * strtol(argv[6], NULL, 10)};
    sigset_t stop;
    sigemptyset(&stop);
    sigaddset(&stop, SIGUSR1);
    sigprocmask(SIG_BLOCK, &stop, NULL);
    depth = strtoul(argv[4], NULL, 10);
    require(count > 0 && count <= CLIENTS_MAX && depth > 0 && depth <= DEPTH_MAX, "a limit");
    for (size_t i = 0; i < depth; i++) /* address 1000 of unit 1 */
        memcpy(requests[i],
               (unsigned char[]){0, (unsigned char)i, 0, 0, 0, 6, unit, 3, 0x03, 0xE8, 0, 100},
               REQUEST_SIZE);
    int epoll = epoll_create1(0);
    for (long i = 0; i < count; i++)
        connect_client(&clients[i], strtol(argv[1], NULL, 10), epoll, argv + 7);

    double start = now_us();
    double end = start + 1000 * strtod(argv[5], NULL);
    size_t batches = 0;
    for (long i = 0; i < count; i++)
        ask(&clients[i]);
    for (long busy = count; busy > 0;) {
        struct epoll_event events[CLIENTS_MAX];
        int ready = epoll_wait(epoll, events, CLIENTS_MAX, 10000);
        require(ready > 0, "waiting for a reply");
        for (int i = 0; i < ready; i++) {
            struct client *client = events[i].data.ptr;
            if (!receive(client))
                continue;
            double now = now_us();
            latencies[batches++] = (float)(now - client->sent_at);
            if (pause.tv_nsec && sigtimedwait(&stop, NULL, &pause) > 0)
                end = now;
            if (now < end && batches + CLIENTS_MAX < SAMPLES_MAX)
                ask(client);
            else
                busy--;
        }
    }
    double seconds = (now_us() - start) / 1e6;
    qsort(latencies, batches, sizeof *latencies, compare);
    printf("{\"requests\": %zu, \"rate\": %.1f, \"p99_us\": %.1f, \"max_us\": %.1f}\n",
           batches * depth, (double)(batches * depth) / seconds, latencies[batches * 99 / 100],
           latencies[batches - 1]);
    return 0;
}
