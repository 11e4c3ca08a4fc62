/* The journal's native protocol. sd_journal_send() would hold the loop while journald is busy. */
#include "systemd.h"

#include <mbgate/base/log.h>
#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#define FIELD_SIZE 1024
#define SEND_BUFFER_BYTES (8 << 20)

static const struct sockaddr_un journal_address = {AF_UNIX, "/run/systemd/journal/socket"};
static int journal_fd = -1;

/* Writes at most FIELD_SIZE bytes, and returns how many. */
static size_t put_field(char *out, const char *name, const char *value)
{
    snprintf(out, FIELD_SIZE, "%s=%s", name, value);
    text_make_printable(out); /* a newline would start another field */
    size_t length = strlen(out);
    out[length] = '\n';
    return length + 1;
}

static void log_to_journal(int priority, const struct log_subject *subject, const char *message)
{
    const char level[] = {(char)('0' + LOG_PRI(priority)), '\0'};
    char client[128]; /* without its certificate, so that a search by address finds it */
    text_copy(client, sizeof client, subject->client ? subject->client : "");
    client[strcspn(client, " ")] = '\0';
    const char *const fields[][2] = {
        {"MESSAGE", message},
        {"PRIORITY", level},
        {"SYSLOG_IDENTIFIER", "mbgated"},
        {"MBGATE_DEVICE", subject->device},
        {"MBGATE_LINE", subject->line},
        {"MBGATE_TAG", subject->tag},
        {"MBGATE_CLIENT", subject->client ? client : NULL},
    };
    char entry[COUNT_OF(fields) * FIELD_SIZE];
    size_t length = 0;
    for (size_t i = 0; i < COUNT_OF(fields); i++)
        if (fields[i][1])
            length += put_field(entry + length, fields[i][0], fields[i][1]);
    /* Standard error reaches the journal too, without the fields but with a buffer of its own. */
    if (sendto(journal_fd, entry, length, 0, (const struct sockaddr *)&journal_address,
               sizeof journal_address) < 0)
        log_to_stderr(priority, subject, message);
}

/* The variable alone proves nothing: a terminal started by systemd hands it down. */
static bool stderr_is_journal(void)
{
    const char *stream = getenv("JOURNAL_STREAM");
    struct stat error_output;
    if (!stream || fstat(STDERR_FILENO, &error_output) != 0)
        return false;
    char own[64];
    snprintf(own, sizeof own, "%llu:%llu", (unsigned long long)error_output.st_dev,
             (unsigned long long)error_output.st_ino);
    return strcmp(stream, own) == 0;
}

void log_to_journal_if_connected(void)
{
    if (!stderr_is_journal())
        return;
    journal_fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (journal_fd < 0)
        return;
    setsockopt(journal_fd, SOL_SOCKET, SO_SNDBUF, &(int){SEND_BUFFER_BYTES}, sizeof(int));
    log_set_sink(log_to_journal);
}
