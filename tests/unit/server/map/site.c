#include "site.h"

#include <mbgate/base/text.h>
#include <mbgate/config/config.h>

#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#define TEMPLATE "/tmp/mbgate-XXXXXX"

/* Static. The caller unlinks `path`. */
static const char *with_map(const char *config, const char *text, const char *keys, char *path)
{
    static char whole[8192];
    int fd = mkstemp(path);
    assert_int_equal(write(fd, text, strlen(text)), strlen(text));
    close(fd);
    snprintf(whole, sizeof whole, "%s maps=({file=\"%s\"; %s %s});",
             config ? config : standard_config("", ""), path, strstr(keys, "unit") ? "" : "unit=2;",
             keys);
    return whole;
}

const char *judge_map(const char *text, const char *keys)
{
    static char messages[1 << 16];
    char path[] = TEMPLATE;
    struct report report = {0};
    const char *config = with_map(NULL, text, keys, path);
    settings_release(config_parse("site.conf", config, strlen(config), &report));
    unlink(path);
    messages[0] = '\0';
    for (size_t i = 0; i < report.count; i++) {
        const char *line = report.lines[i].text;
        bool in_map = strncmp(line, path, strlen(path)) == 0;
        text_append(messages, sizeof messages, "%s%s\n", in_map ? "MAP" : "",
                    line + (in_map ? strlen(path) : 0));
    }
    report_release(&report);
    return messages;
}

void load_map(const char *config, const char *text)
{
    char path[] = TEMPLATE;
    bool taken = world_reload(world, with_map(config, text, "", path));
    unlink(path);
    if (!taken)
        fail_msg("%s", world->log);
    world_run(world, 2500 * MILLISECOND);
}

const char *reply_text(unsigned count)
{
    static char text[1024];
    uint16_t values[MODBUS_MAX_READ_BITS];
    text[0] = '\0';
    if (client_finish(client)) {
        snprintf(text, sizeof text, "exception %02X", client->outcome);
        return text;
    }
    unsigned space = space_has_bits(client->reply.bytes[0]) ? SPACE_COIL : SPACE_HOLDING;
    pdu_reply_values(&client->reply, span_of(space, 0, count), values);
    for (unsigned i = 0; i < count; i++)
        text_append(text, sizeof text, "%s%d", i ? " " : "", (int16_t)values[i]);
    return text;
}

const char *read_values(unsigned unit, enum space space, unsigned address, unsigned count)
{
    client_start_read(client, unit, span_of(space, address, count));
    return reply_text(count);
}

int write_words(unsigned unit, unsigned address, const uint16_t *words, size_t count)
{
    client_start_write(client, unit, MODBUS_FC_WRITE_MULTIPLE_REGISTERS,
                       span_of(SPACE_HOLDING, address, (unsigned)count), words);
    return client_finish(client);
}

int mask_word(unsigned unit, unsigned address, unsigned and_mask, unsigned or_mask)
{
    client_start_mask(client, unit, address, and_mask, or_mask);
    return client_finish(client);
}

const char *exchange(unsigned unit, unsigned address, const uint16_t *words, size_t count,
                     unsigned read_address, unsigned read_count)
{
    client_start_exchange(client, unit, span_of(SPACE_HOLDING, address, (unsigned)count), words,
                          span_of(SPACE_HOLDING, read_address, read_count));
    return reply_text(read_count);
}
