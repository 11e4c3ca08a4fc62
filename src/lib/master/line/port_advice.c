#include "port_advice.h"

#include <mbgate/base/text.h>

#include <errno.h>
#include <grp.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define GROUP_ACCESS (S_IRGRP | S_IWGRP)
#define UDEV_RULE "a udev rule with GROUP=\"dialout\", MODE=\"0660\" would open it to the service"

static bool mode_lets_us_in(const struct stat *file)
{
    bool member = file->st_gid == getegid() || group_member(file->st_gid);
    unsigned shift = file->st_uid == geteuid() ? 6 : member ? 3 : 0;
    return (file->st_mode >> shift & (S_IROTH | S_IWOTH)) == (S_IROTH | S_IWOTH);
}

static void name_group(gid_t id, char *out, size_t size)
{
    char strings[4096];
    struct group entry, *found = NULL;
    if (getgrgid_r(id, &entry, strings, sizeof strings, &found) == 0 && found)
        text_copy(out, size, found->gr_name);
    else
        snprintf(out, size, "%u", (unsigned)id);
}

static void explain_refusal(const char *path, char *reason, size_t size)
{
    struct stat file;
    char group[64];
    snprintf(reason, size, "no permission to open %s: ", path);
    if (stat(path, &file) != 0) {
        text_append(reason, size, "a folder on its path is closed to this user");
        return;
    }
    name_group(file.st_gid, group, sizeof group);
    if (mode_lets_us_in(&file))
        text_append(reason, size,
                    "its mode allows it, so look at the unit's DeviceAllow, a container's device "
                    "list, AppArmor or SELinux");
    /* An owner gets the owner's bits, whatever its groups. Root's group would open far more. */
    else if ((file.st_mode & GROUP_ACCESS) == GROUP_ACCESS && file.st_gid != 0 &&
             file.st_uid != geteuid())
        text_append(reason, size, "add this user to its group, %s", group);
    else
        text_append(reason, size, "it has mode %04o and the group %s; " UDEV_RULE,
                    (unsigned)file.st_mode & 0777, group);
}

void explain_open_failure(const char *path, int error, char *reason, size_t size)
{
    if (error == EACCES || error == EPERM)
        explain_refusal(path, reason, size);
    else if (error == EBUSY)
        snprintf(reason, size, "%s is in use by another program, which has locked it", path);
    else if (error == ENOENT)
        snprintf(reason, size, "%s does not exist: is the adapter plugged in?", path);
    else if (error == ENOTTY || error == EISDIR)
        snprintf(reason, size, "%s is not a serial port", path);
    else if (error == EIO || error == ENXIO || error == ENODEV)
        snprintf(reason, size,
                 "%s has no working hardware behind it (%s): is it the right port, and enabled?",
                 path, strerror(error));
    else
        snprintf(reason, size, "cannot open %s: %s", path, strerror(error));
}
