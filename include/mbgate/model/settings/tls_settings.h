/* The group `server.tls`. Its files are only named here; who needs them loads them. */
#pragma once

#include <stddef.h>

#define ROLE_SIZE 64

enum tls_file {
    TLS_CERTIFICATE,
    TLS_KEY,
    TLS_CLIENT_CA,
    TLS_CRL,
    TLS_FILE_COUNT,
};

/* The key that names the file. */
static inline const char *tls_file_name(enum tls_file file)
{
    static const char *const names[] = {"certificate", "key", "client_ca", "crl"};
    return names[file];
}

struct named_file {
    char *path; /* NULL if the key is absent */
    char *named_in;
    unsigned line;
};

struct tls_settings {
    struct named_file files[TLS_FILE_COUNT];
    char (*write_roles)[ROLE_SIZE];
    size_t write_role_count;
};
