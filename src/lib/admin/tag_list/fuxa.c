/* The JSON file that FUXA's "Import Connections" takes, with a connection for each table. */
#include "format.h"

#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>
#include <mbgate/model/settings/network.h>

#include <arpa/inet.h>
#include <jansson.h>

#define ADDRESS_SIZE (INET_ADDRSTRLEN + 8)
#define LEFT_OUT_NAMED 4

/*
 * FUXA's name for each type, high word first and low word first; NULL where it has none that reads
 * right. A bool is a whole register, because a coil cannot be marked and FUXA's Bool is a high
 * byte.
 */
static const struct {
    const char *names[2];
    const char *mark; /* of an integer */
} types[TYPE_TEXT + 1] = {
    [TYPE_U16] = {{"UInt16", "UInt16"}, "65535"},
    [TYPE_I16] = {{"Int16", "Int16"}, "-32768"},
    [TYPE_U32] = {{"UInt32", "UInt32MLE"}, "4294967295"},
    [TYPE_I32] = {{"Int32", "Int32MLE"}, "-2147483648"},
    [TYPE_I64] = {{"Int64"}, "-9223372036854775808"},
    [TYPE_F32] = {{"Float32", "Float32MLE"}},
    [TYPE_F64] = {{"Float64"}},
    [TYPE_BOOL] = {{"UInt16", "UInt16"}, "65535"},
};

/* FUXA takes no IPv6 address. Unless the file names an IPv4 one, assume that FUXA runs here. */
static void gateway_address(const struct endpoint_list *listen, char out[ADDRESS_SIZE])
{
    char host[INET_ADDRSTRLEN] = "127.0.0.1";
    unsigned port = listen->count ? endpoint_port(listen->endpoints) : 502;
    for (size_t i = 0; i < listen->count; i++) {
        const struct sockaddr_in *address = (const void *)&listen->endpoints[i].address;
        if (address->sin_family != AF_INET)
            continue;
        if (address->sin_addr.s_addr != INADDR_ANY)
            inet_ntop(AF_INET, &address->sin_addr, host, sizeof host);
        port = ntohs(address->sin_port);
        break;
    }
    snprintf(out, ADDRESS_SIZE, "%s:%u", host, port);
}

static void begin_connection(FILE *out, const struct settings *settings,
                             const struct export_file *file)
{
    char address[ADDRESS_SIZE];
    gateway_address(&settings->listen, address);
    /* `delay` is FUXA's pause after each read. Its 10 ms would be too long for a large table. */
    fprintf(out,
            "%s\n {\"id\": \"mbgate-%u\", \"name\": \"mbgate-%u\", \"type\": \"ModbusTCP\", "
            "\"enabled\": true, \"polling\": 1000,\n  \"property\": {\"address\": \"%s\", "
            "\"slaveid\": \"%u\", \"connectionOption\": \"TcpPort\", \"delay\": 1},\n  \"tags\": {",
            file->tags_written ? "\n }}," : "", file->unit, file->unit, address, file->unit);
}

static void write_tag(FILE *out, const struct export_file *file, const struct listed_tag *tag)
{
    const char *type = types[tag->form.type].names[tag->form.swap_words];
    const char *mark = types[tag->form.type].mark;
    if (!type)
        return;
    char name[sizeof tag->folder + sizeof tag->name_in_folder];
    snprintf(name, sizeof name, "%s.%s", tag->folder, tag->name_in_folder);
    json_t *object = required(
        json_pack("{s:s, s:s, s:s, s:s, s:o, s:s+++, s:{s:b}}", "id", name, "name", name, "type",
                  type, "memaddress", "400000", "address", json_sprintf("%u", tag->address + 1),
                  "description", tag->units[0] ? "[" : "", tag->units, tag->units[0] ? "] " : "",
                  tag->description, "daq", "enabled", false));
    /* So that the screen shows NaN for an integer's mark too. Block 0 is never marked. */
    if (mark && tag->address >= BLOCK_WORDS)
        json_object_set_new(object, "scale",
                            json_pack("{s:s, s:s++}", "mode", "expression", "readExpression",
                                      "this == ", mark, " ? NaN : +this"));
    fprintf(out, "%s\n   \"%s\": ", file->last_folder[0] ? "," : "", name);
    json_dumpf(object, out, 0);
    json_decref(object);
}

static void note_left_out(const struct settings *settings, struct export_notes *notes)
{
    const struct catalogue *catalogue = settings->catalogue;
    char names[sizeof *notes->lines] = "";
    size_t count = 0;
    for (size_t i = 0; i < catalogue->group_count; i++) {
        for (struct tag_ref tag = {&catalogue->groups[i]}; tag.index < tag.group->count;
             tag.index++) {
            char name[TAG_SIZE];
            if (types[point_of_tag(tag)->type].names[settings->low_word_first] ||
                count++ >= LEFT_OUT_NAMED)
                continue;
            tag_name(tag, name);
            text_append(names, sizeof names, "%s%s", names[0] ? ", " : "", name);
        }
    }
    text_make_printable(names);
    if (count)
        ADD_NOTE(notes, "Tags left out, because FUXA cannot read text or %s: %zu (%s%s).",
                 settings->low_word_first ? "64 bits with the low word first" : "u64", count, names,
                 count > LEFT_OUT_NAMED ? ", ..." : "");
    if (settings->map_count)
        ADD_NOTE(notes, "Maps are left out. The tables have all of their values.");
}

static void add_notes(const struct settings *settings, const struct export_file *file,
                      struct export_notes *notes)
{
    (void)file;
    char address[ADDRESS_SIZE];
    gateway_address(&settings->listen, address);
    if (settings->on_stale != ON_STALE_MARK)
        ADD_NOTE(notes, "Warning: When a device is lost, FUXA will go on showing its old values. "
                        "Set on_stale = \"mark\" in the gateway's server group.");
    ADD_NOTE(notes, "In FUXA, install the plugin modbus-serial. Then choose Import Connections.");
    ADD_NOTE(notes,
             "FUXA will connect to %s. If it reaches the gateway at another address, change that "
             "in the connection. Leave Fragmented off.",
             address);
    ADD_NOTE(notes, "A missing value shows as NaN. A bool is a register that holds 0 or 1, so "
                    "compare it with 1, and never with \"not 0\".");
    ADD_NOTE(notes, "FUXA does not show that a write was refused. Put the tag's own value beside "
                    "each input field.");
    note_left_out(settings, notes);
}

const struct export_format fuxa_export = {
    .name = "fuxa",
    .product = "FUXA",
    .tried_with = "FUXA 1.3.4",
    .extension = "json",
    .media_type = "application/json",
    .by_table = true,
    .opening = "[",
    .begin = begin_connection,
    .write = write_tag,
    .ending = "\n }}\n]\n",
    .notes = add_notes,
};
