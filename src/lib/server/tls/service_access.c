/* Whether the packaged service, with its user and its sandbox, could read a file. */
#include <mbgate/base/memory.h>
#include <mbgate/server/tls/credentials.h>

#include <grp.h>
#include <pwd.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#define SERVICE_USER "mbgate"

/* By ProtectHome and PrivateTmp. */
static const char *const hidden_folders[] = {"/home/", "/root/", "/run/user/", "/tmp/",
                                             "/var/tmp/"};

static const char *hidden_folder_of(const char *path)
{
    char *real = realpath(path, NULL);
    const char *folder = NULL;
    for (size_t i = 0; real && i < COUNT_OF(hidden_folders); i++)
        if (strncmp(real, hidden_folders[i], strlen(hidden_folders[i])) == 0)
            folder = hidden_folders[i];
    free(real);
    return folder;
}

/* The kernel is asked, since folders, groups and ACLs all have a say. */
static bool is_denied(const struct passwd *user, const char *path)
{
    pid_t child = fork();
    if (child == 0) {
        bool became_user = initgroups(user->pw_name, user->pw_gid) == 0 &&
                           setgid(user->pw_gid) == 0 && setuid(user->pw_uid) == 0;
        _exit(became_user && access(path, R_OK) != 0);
    }
    int status;
    return child > 0 && waitpid(child, &status, 0) == child && WIFEXITED(status) &&
           WEXITSTATUS(status) == 1;
}

static bool is_the_services(const char *config_path)
{
    char *ours = realpath(config_path, NULL);
    char *services = realpath(MBGATE_CONFIG_FILE, NULL);
    bool same = ours && services && strcmp(ours, services) == 0;
    free(ours);
    free(services);
    return same;
}

void check_service_can_read(const struct tls_settings *settings, const char *config_path,
                            struct report *report)
{
    const struct passwd *user = getpwnam(SERVICE_USER);
    if (!user || geteuid() == user->pw_uid)
        return;
    /* Another file may be a draft for the service, or be meant for a start by hand. */
    bool certain = is_the_services(config_path);
    for (enum tls_file kind = 0; kind < TLS_FILE_COUNT; kind++) {
        const struct named_file *file = &settings->files[kind];
        const char *hidden = file->path && certain ? hidden_folder_of(file->path) : NULL;
        if (hidden)
            report_add(report, SEVERITY_ERROR, file->named_in, file->line,
                       "%s: the service cannot read %s, as its sandbox hides %s; move the file "
                       "beside the configuration",
                       tls_file_name(kind), file->path, hidden);
        else if (file->path && is_denied(user, file->path))
            report_add(report, certain ? SEVERITY_ERROR : SEVERITY_WARNING, file->named_in,
                       file->line,
                       "%s: the service cannot read %s; give it the group " SERVICE_USER
                       " and mode 640, and let that group enter its folder",
                       tls_file_name(kind), file->path);
    }
}
