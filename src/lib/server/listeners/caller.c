#include <mbgate/base/log.h>
#include <mbgate/model/settings/mqtt.h>
#include <mbgate/server/listeners/caller.h>

#include <linux/inet_diag.h>
#include <linux/netlink.h>
#include <linux/sock_diag.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <pwd.h>
#include <stdio.h>
#include <sys/socket.h>
#include <unistd.h>

#define LOOPBACK_INTERFACE 1

/* Not getpwuid(), which may wait for a directory server. */
static struct caller look_up(uid_t uid)
{
    struct caller caller = {0};
    FILE *users = fopen("/etc/passwd", "re");
    for (const struct passwd *user; users && (user = fgetpwent(users)) != NULL;) {
        if (user->pw_uid == uid && !caller.name[0])
            snprintf(caller.name, sizeof caller.name, "%s", user->pw_name);
        if (user->pw_uid == uid && strcmp(user->pw_name, MQTT_USER) == 0)
            caller.restriction = "the user " MQTT_USER " may only read the control socket";
    }
    if ((!users || ferror(users)) && uid != 0 && uid != getuid())
        caller.restriction = "the gateway cannot read /etc/passwd to tell who is calling";
    if (users)
        fclose(users);
    if (!caller.name[0])
        snprintf(caller.name, sizeof caller.name, "%u", uid);
    return caller;
}

struct caller caller_of(int fd)
{
    struct ucred peer = {.uid = (uid_t)-1};
    getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer, &(socklen_t){sizeof peer});
    return look_up(peer.uid);
}

union address {
    struct sockaddr any;
    struct sockaddr_in v4;
    struct sockaddr_in6 v6;
};

static void copy_end(const union address *end, __be16 *port, __be32 *address)
{
    *port = end->v4.sin_port;
    if (end->any.sa_family == AF_INET)
        *address = end->v4.sin_addr.s_addr;
    else
        memcpy(address, &end->v6.sin6_addr, sizeof end->v6.sin6_addr);
}

struct diag_question {
    struct nlmsghdr head;
    struct inet_diag_req_v2 body;
};

struct diag_answer {
    struct nlmsghdr head;
    union {
        struct inet_diag_msg socket;
        int error;
    };
};

/* The answer stays zeroed if the kernel gives none. */
static void ask_kernel(const struct diag_question *question, struct diag_answer *answer)
{
    *answer = (struct diag_answer){0};
    int kernel = socket(AF_NETLINK, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, NETLINK_SOCK_DIAG);
    if (kernel < 0)
        return;
    if (send(kernel, question, sizeof *question, 0) == sizeof *question)
        recv(kernel, answer, sizeof *answer, 0);
    close(kernel);
}

/* False if this machine has no such socket, or its kernel does not tell. */
static bool find_socket(const union address *from, const union address *to,
                        struct inet_diag_msg *found)
{
    struct diag_question question = {
        {sizeof question, SOCK_DIAG_BY_FAMILY, NLM_F_REQUEST},
        {(__u8)from->any.sa_family, IPPROTO_TCP, .idiag_states = ~0U,
         .id = {.idiag_if = LOOPBACK_INTERFACE,
                .idiag_cookie = {INET_DIAG_NOCOOKIE, INET_DIAG_NOCOOKIE}}},
    };
    struct diag_answer answer;
    copy_end(from, &question.body.id.idiag_sport, question.body.id.idiag_src);
    copy_end(to, &question.body.id.idiag_dport, question.body.id.idiag_dst);
    ask_kernel(&question, &answer);
    *found = answer.socket;
    return answer.head.nlmsg_type == SOCK_DIAG_BY_FAMILY && found->idiag_state != TCP_LISTEN;
}

const char *publisher_guard_problem(void)
{
    static const char *problem;
    static bool asked;
    if (asked)
        return problem;
    asked = true;
    /* "No such socket" and "no such module" are one error, so this asks for an empty list. */
    struct diag_question question = {
        {sizeof question, SOCK_DIAG_BY_FAMILY, NLM_F_REQUEST | NLM_F_DUMP}, {AF_INET, IPPROTO_TCP}};
    struct diag_answer answer;
    ask_kernel(&question, &answer);
    if (answer.head.nlmsg_type != NLMSG_DONE || answer.error != 0) {
        problem =
            "the kernel has no socket diagnostics, so the gateway cannot keep the user " MQTT_USER
            " off its Modbus port";
        log_message(LOG_WARNING, NO_SUBJECT, "%s", problem);
    }
    return problem;
}

static bool get_peer(int fd, union address *peer)
{
    return getpeername(fd, &peer->any, &(socklen_t){sizeof *peer}) == 0;
}

const char *suspect_publisher(int fd)
{
    static const char gone[] = "it closed before the gateway could tell it from " MQTT_USER;
    union address own = {0}, peer = {0};
    struct inet_diag_msg found;
    if (!get_peer(fd, &peer) || getsockname(fd, &own.any, &(socklen_t){sizeof own}) != 0)
        return gone;
    if (!find_socket(&peer, &own, &found))
        return get_peer(fd, &peer) ? NULL : gone;
    return found.idiag_inode == 0 ? gone : look_up(found.idiag_uid).restriction;
}
