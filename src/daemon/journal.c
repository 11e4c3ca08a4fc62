#include "systemd.h"

#include <mbgate/log.h>
#include <mbgate/memory.h>
#include <mbgate/text.h>

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define SD_JOURNAL_SUPPRESS_LOCATION
#include <systemd/sd-journal.h>

static void log_to_journal(int priority, const struct log_subject *subject, const char *message)
{
    const char level[] = {(char)('0' + LOG_PRI(priority)), '\0'};
    const char *const fields[][2] = {
        {"MESSAGE", message},
        {"PRIORITY", level},
        {"SYSLOG_IDENTIFIER", "mbgated"},
        {"MBGATE_DEVICE", subject->device},
        {"MBGATE_LINE", subject->line},
        {"MBGATE_TAG", subject->tag},
        {"MBGATE_CLIENT", subject->client},
    };
    char texts[COUNT_OF(fields)][1024];
    struct iovec parts[COUNT_OF(fields)];
    int count = 0;
    for (size_t i = 0; i < COUNT_OF(fields); i++) {
        if (!fields[i][1])
            continue;
        snprintf(texts[i], sizeof texts[i], "%s=%s", fields[i][0], fields[i][1]);
        text_make_printable(texts[i]);
        parts[count++] = (struct iovec){texts[i], strlen(texts[i])};
    }
    if (sd_journal_sendv(parts, count) < 0)
        log_to_stderr(priority, subject, message);
}

void log_to_journal_if_connected(void)
{
    const char *stream = getenv("JOURNAL_STREAM");
    struct stat error_output;
    if (!stream || fstat(STDERR_FILENO, &error_output) != 0)
        return;
    char own[64];
    snprintf(own, sizeof own, "%llu:%llu", (unsigned long long)error_output.st_dev,
             (unsigned long long)error_output.st_ino);
    if (strcmp(stream, own) == 0)
        log_set_sink(log_to_journal);
}
