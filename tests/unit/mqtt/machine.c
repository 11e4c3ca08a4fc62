#include "machine.h"

#include <mbgate/base/log.h>
#include <mbgate/base/text.h>

#include <errno.h>
#include <sqlite3.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

struct test_machine machine;

/* NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp): the linker's name */
int __wrap_blocking_call_start(struct blocking_call *call, struct event_base *base);
int __wrap_blocking_call_start(struct blocking_call *call, struct event_base *base)
{
    (void)base;
    machine.call = call;
    return 0;
}
/* NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */

bool machine_run_call(void)
{
    struct blocking_call *call = machine.call;
    machine.call = NULL;
    if (call) {
        call->work(call);
        call->done(call);
    }
    return call != NULL;
}

/* SQLite's waits for the real disk would take most of the time. */
int fdatasync(int fildes)
{
    return fildes < 0 ? -1 : 0;
}

static ssize_t write_to_disk(int fd, const void *bytes, size_t size, off64_t offset)
{
    machine.disk_writes++;
    errno = ENOSPC;
    return machine.disk_full ? -1 : pwrite64(fd, bytes, size, offset);
}

static void note_log(int priority, const struct log_subject *subject, const char *message)
{
    (void)subject;
    if (getenv("MBGATE_SEED"))
        printf("%9.3f %s\n", (double)machine.now / SECOND, message);
    if (strstr(message, " changes are lost: "))
        machine.logged_lost += strtoull(message, NULL, 10);
    if (priority == LOG_ERR)
        text_copy(machine.last_error, sizeof machine.last_error, message);
}

static usec_t now(const struct clock *clock)
{
    (void)clock;
    return machine.now;
}

void machine_start(void)
{
    machine = (struct test_machine){{now}, MINUTE, "/tmp/mbgate-XXXXXX"};
    snprintf(machine.spool, sizeof machine.spool, "%s/spool", mkdtemp(machine.folder));
    sqlite3_vfs *files = sqlite3_vfs_find(NULL);
    files->xSetSystemCall(files, "pwrite64", (sqlite3_syscall_ptr)write_to_disk);
    log_set_sink(note_log);
}

void machine_stop(void)
{
    static const char *const names[] = {"spool", "spool-wal", "spool.damaged", "conf", "control"};
    for (size_t i = 0; i < sizeof names / sizeof names[0]; i++) {
        char path[128];
        snprintf(path, sizeof path, "%s/%s", machine.folder, names[i]);
        remove(path);
    }
    rmdir(machine.folder);
}
