#include "caller.h"

#include <mbgate/settings/mqtt.h>

#include <pwd.h>
#include <stdio.h>
#include <unistd.h>

/* Not getpwuid(), which may wait for a directory server. */
struct caller caller_of(int fd)
{
    struct caller caller = {0};
    struct ucred peer = {.uid = (uid_t)-1};
    getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer, &(socklen_t){sizeof peer});
    snprintf(caller.name, sizeof caller.name, "mbgatectl:%u", peer.uid);
    FILE *users = fopen("/etc/passwd", "re");
    bool named = false;
    for (const struct passwd *user; users && (user = fgetpwent(users)) != NULL;) {
        if (user->pw_uid == peer.uid && !named)
            snprintf(caller.name, sizeof caller.name, "mbgatectl:%s", user->pw_name);
        named |= user->pw_uid == peer.uid;
        if (user->pw_uid == peer.uid && strcmp(user->pw_name, MQTT_USER) == 0)
            caller.restriction = "the user " MQTT_USER " may only read";
    }
    if ((!users || ferror(users)) && peer.uid != 0 && peer.uid != getuid())
        caller.restriction = "the gateway cannot read /etc/passwd to tell who you are";
    if (users)
        fclose(users);
    return caller;
}
