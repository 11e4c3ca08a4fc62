/*
 * libmodbus-client PORT UNIT and one of: read ADDRESS COUNT; mask ADDRESS AND OR;
 * exchange ADDRESS COUNT WRITE_ADDRESS WORD... Prints the words read, or "exception CODE".
 */
#include <errno.h>
#include <modbus.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static int number(const char *text)
{
    return (int)strtol(text, NULL, 0);
}

/* The number of words read, or -1. */
static int ask(modbus_t *modbus, int count, char **arguments, uint16_t *read)
{
    uint16_t words[MODBUS_MAX_WR_WRITE_REGISTERS];
    int address = number(arguments[1]);
    if (strcmp(arguments[0], "read") == 0)
        return modbus_read_registers(modbus, address, number(arguments[2]), read);
    if (strcmp(arguments[0], "mask") == 0)
        return modbus_mask_write_register(modbus, address, (uint16_t)number(arguments[2]),
                                          (uint16_t)number(arguments[3])) < 0
                   ? -1
                   : 0;
    for (int i = 4; i < count; i++)
        words[i - 4] = (uint16_t)number(arguments[i]);
    return modbus_write_and_read_registers(modbus, number(arguments[3]), count - 4, words, address,
                                           number(arguments[2]), read);
}

int main(int argc, char **argv)
{
    if (argc < 6 || argc > 7 + MODBUS_MAX_WR_WRITE_REGISTERS)
        return 2;
    modbus_t *modbus = modbus_new_tcp("127.0.0.1", number(argv[1]));
    modbus_set_slave(modbus, number(argv[2]));
    modbus_set_response_timeout(modbus, 40, 0);
    uint16_t read[MODBUS_MAX_READ_REGISTERS];
    int count = modbus_connect(modbus) == 0 ? ask(modbus, argc - 3, argv + 3, read) : -1;
    bool refused = count < 0 && errno > MODBUS_ENOBASE && errno <= EMBXGTAR;
    if (refused)
        printf("exception %d", errno - MODBUS_ENOBASE);
    else if (count < 0)
        fprintf(stderr, "%s\n", modbus_strerror(errno));
    for (int i = 0; i < count; i++)
        printf("%u ", read[i]);
    modbus_close(modbus);
    modbus_free(modbus);
    return count < 0 && !refused;
}
