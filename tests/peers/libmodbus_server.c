/*
 * A plain libmodbus slave: a second witness for the line code, and the benchmark's baseline.
 * Holding register N starts out as N. It prints "ready" once it listens.
 *
 *   libmodbus-server tcp PORT    on loopback, with select()
 *   libmodbus-server rtu FD      on an open terminal, as slave 1
 */
#include <modbus.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/select.h>
#include <unistd.h>

#define REGISTERS 8000

static int answer(modbus_t *context, modbus_mapping_t *mapping, int fd)
{
    uint8_t request[MODBUS_MAX_ADU_LENGTH];
    modbus_set_socket(context, fd);
    int length = modbus_receive(context, request);
    return length > 0 ? modbus_reply(context, request, length, mapping) : length;
}

static void serve_tcp(modbus_t *context, modbus_mapping_t *mapping, int listener)
{
    fd_set open;
    FD_ZERO(&open);
    FD_SET(listener, &open);
    for (int highest = listener;;) {
        fd_set ready = open;
        if (select(highest + 1, &ready, NULL, NULL, NULL) < 0)
            return;
        for (int fd = 0; fd <= highest; fd++) {
            if (FD_ISSET(fd, &ready) && fd != listener && answer(context, mapping, fd) < 0) {
                close(fd);
                FD_CLR(fd, &open);
            }
        }
        int client = FD_ISSET(listener, &ready) ? accept(listener, NULL, NULL) : -1;
        if (client >= 0) {
            /* Without it, pipelined replies would wait for delayed acknowledgements. */
            setsockopt(client, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
            FD_SET(client, &open);
            highest = client > highest ? client : highest;
        }
    }
}

int main(int argc, char **argv)
{
    if (argc != 3)
        return 2;
    int number = (int)strtol(argv[2], NULL, 10);
    int tcp = strcmp(argv[1], "tcp") == 0;
    modbus_t *context =
        tcp ? modbus_new_tcp("127.0.0.1", number) : modbus_new_rtu("unused", 19200, 'N', 8, 1);
    modbus_mapping_t *mapping = modbus_mapping_new(0, 0, REGISTERS, 0);
    int fd = tcp ? modbus_tcp_listen(context, 1024) : number;
    if (fd < 0 || modbus_set_slave(context, 1) != 0)
        return 1;
    for (int i = 0; i < REGISTERS; i++)
        mapping->tab_registers[i] = (uint16_t)i;
    puts("ready");
    fflush(stdout);
    if (tcp)
        serve_tcp(context, mapping, fd);
    while (!tcp && answer(context, mapping, fd) >= 0)
        continue;
    return 1;
}
