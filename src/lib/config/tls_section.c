/* The files and roles of `server.tls`. */
#include "sections.h"

#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>

#include <stdlib.h>
#include <string.h>

#define WRITE_ROLES_MAX 64

static void read_file_name(struct reader *reader, enum tls_file kind, struct named_file *file)
{
    static const char *const examples[TLS_FILE_COUNT] = {
        [TLS_CERTIFICATE] = "\"gateway.pem\"",
        [TLS_KEY] = "\"gateway.key\"",
        [TLS_CLIENT_CA] = "\"plant-ca.pem\"",
    };
    const char *key = tls_file_name(kind);
    if (examples[kind])
        read_required(reader, key, examples[kind]);
    const char *name = read_text(reader, key);
    if (name && !name[0])
        reader_error(reader, key, "%s must name a file", key);
    if (!name)
        return;
    struct origin origin = setting_origin(reader, reader_place(reader, key));
    *file = (struct named_file){read_file_path(reader, key), duplicate(origin.file), origin.line};
}

static void read_roles(struct reader *reader, struct tls_settings *tls)
{
    const config_setting_t *list =
        read_list(reader, "write_roles", WRITE_ROLES_MAX, "let clients share a role");
    tls->write_roles = allocate(list_length(list), sizeof *tls->write_roles);
    for (unsigned i = 0; i < list_length(list); i++) {
        const char *text = list_text(reader, list, i);
        char *role = tls->write_roles[tls->write_role_count++];
        text_copy(role, ROLE_SIZE, text ? text : "");
        text_make_printable(role);
        if (text && (!role[0] || strcmp(role, text) != 0))
            setting_error(reader, list_element(list, i),
                          "write_roles: \"%.60s\" is no role; a role has 1 to %d bytes of "
                          "printable text",
                          text, ROLE_SIZE - 1);
    }
}

void read_tls(struct reader *reader, struct tls_settings *tls)
{
    for (enum tls_file kind = 0; kind < TLS_FILE_COUNT; kind++)
        read_file_name(reader, kind, &tls->files[kind]);
    read_roles(reader, tls);
}

void forget_tls(struct tls_settings *tls)
{
    for (enum tls_file kind = 0; kind < TLS_FILE_COUNT; kind++) {
        free(tls->files[kind].path);
        free(tls->files[kind].named_in);
    }
    free(tls->write_roles);
}
