/*
 * The whole publisher through seeded faults, in virtual time. The test plays the gateway on a real
 * socket, and takes the place of broker.c. A change's value is its serial number.
 */
#include "broker.h"
#include "change_log.h"
#include "cmocka_all.h"
#include "machine.h"
#include "publisher.h"
#include "random.h"
#include "sparkplug.pb-c.h"

#include <mbgate/admin/state/publisher.h>
#include <mbgate/base/log.h>
#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>
#include <mbgate/model/settings/network.h>

#include <errno.h>
#include <inttypes.h>
#include <sqlite3.h>
#include <sys/socket.h>
#include <unistd.h>

#define STEP (50 * MILLISECOND)
#define DEVICES 2
#define IDS_PER_DEVICE 4 /* the last is its presence */
#define SERIALS_MAX 20000
#define PACKETS_MAX 4096
#define FORWARDING_TIME (400 * MILLISECOND) /* for so long, a crash loses what the broker took */

#define EXPECT(condition) \
    if (!(condition)) \
    fail_msg("MBGATE_SEED=%" PRIu64 " at %.2f s: %s", world.seed, (double)machine.now / SECOND, \
             #condition)

struct sent_packet {
    usec_t at;
    int id;
    bool refused, is_node_birth;
    size_t count;
    uint16_t serials[256];
};

/* A fault lasts until its time. */
static struct mqtt_world {
    uint64_t seed, random;
    struct event_base *base;
    struct publisher *publisher;
    char path[96];
    bool kills, renames, restarts; /* which faults this run may have */

    int listener, gateway; /* the latter is -1 without a subscription */
    struct mqtt_settings settings;
    usec_t offset, mark_at, offline_until[DEVICES], disk_full_until;
    bool listed, answers[DEVICES], other_units;
    size_t serials;
    struct serial {
        usec_t at;
        char node;
        bool taken_by_broker, heard, excused;
    } changes[SERIALS_MAX];
    json_t *report;
    uint64_t heard;

    const struct broker_hooks *hooks;
    void *owner;
    bool has_mqtt5, dialling, connected, mqtt5, hang_up, loses_ack, state_due;
    size_t limit;
    usec_t down_until, dead_link_until, history_denied_until, all_denied_until, tag_denied_until;
    usec_t notices_denied_until;
    unsigned onlines, clearings; /* that the broker has taken */
    struct sent_packet packets[PACKETS_MAX];
    size_t sent, answered, forwarded, signed_off; /* each counts packets */
    int last_id, sequence;
    uint64_t bd_seq;
    unsigned long messages;
    usec_t message_time, busy_until; /* of a slow link */
    usec_t live_at[DEVICES][IDS_PER_DEVICE];
    bool born[DEVICES];

    usec_t host_away_until, host_will_at;
    int64_t host_timestamp;
    bool host_said_online, host_is_away, host_has_births;
} world;

static bool lasts(usec_t until)
{
    return machine.now < until;
}

static usec_t seconds_ahead(int least, int most)
{
    return machine.now + random_between(&world.random, least * 20, most * 20) * STEP;
}

static bool is_sparkplug(void)
{
    return world.settings.format == MQTT_SPARKPLUG;
}

struct broker *broker_create(struct event_base *base, const struct mqtt_settings *settings,
                             const struct broker_hooks *hooks, void *owner)
{
    (void)settings;
    world.hooks = hooks;
    world.owner = owner;
    return (struct broker *)base;
}

#pragma GCC diagnostic ignored "-Wunused-parameter"
/* NOLINTBEGIN(misc-unused-parameters) */
bool broker_destroy(struct broker *broker)
{
    world.dialling = world.connected = false;
    return true;
}

void broker_connect(struct broker *broker, const struct mqtt_message *will, bool mqtt5, usec_t now)
{
    EXPECT(!world.dialling && !world.connected);
    world.dialling = true;
    world.mqtt5 = mqtt5;
    if (is_sparkplug()) {
        Wire__Payload *death = wire__payload__unpack(NULL, will->size, will->payload);
        world.bd_seq = death->metrics[0]->bits64;
        wire__payload__free_unpacked(death, NULL);
    }
}

void broker_cancel(struct broker *broker)
{
}

/* The library's keep-alive. */
void broker_tick(struct broker *broker, usec_t now)
{
    world.hang_up |= world.dead_link_until && now > world.dead_link_until + 10 * SECOND;
}

void broker_flush(struct broker *broker)
{
}

void broker_disconnect(struct broker *broker, enum disconnect how)
{
    world.connected = false;
    if (how != DISCONNECT_ABRUPTLY)
        world.signed_off = world.answered;
}

bool broker_has_room(const struct broker *broker)
{
    return world.sent - world.answered < 256 && !lasts(world.busy_until);
}

void broker_subscribe(struct broker *broker, const char *topic)
{
    world.state_due |= strstr(topic, "STATE") != NULL;
}

static struct sent_packet *add_packet(bool wants_answer)
{
    EXPECT(world.connected && world.sent - world.forwarded < PACKETS_MAX);
    struct sent_packet *packet = &world.packets[world.sent++ % PACKETS_MAX];
    world.last_id = world.last_id % 65535 + 1;
    *packet = (struct sent_packet){machine.now, wants_answer ? world.last_id : 0};
    return packet;
}

int broker_fence(struct broker *broker)
{
    return add_packet(true)->id;
}

/* Whatever has happened to the clock since, history has the time that the clock would now give. */
static void carry(struct sent_packet *packet, uint64_t serial, char node, int64_t history_ms)
{
    EXPECT(serial > 0 && serial <= world.serials);
    /* A value that ends a gap is dated a millisecond after the gap's start, at the earliest. */
    int64_t late_ms = history_ms - (world.changes[serial].at + world.offset) / MILLISECOND;
    EXPECT(!history_ms || late_ms == 0 || late_ms == 1);
    EXPECT(node == world.changes[serial].node);
    packet->serials[packet->count++] = (uint16_t)serial;
}

static void read_json(struct sent_packet *packet, const struct mqtt_message *message)
{
    json_t *point = json_loadb(message->payload, message->size, 0, NULL);
    const json_t *value = json_object_get(point, "value");
    bool history = strstr(message->topic, "/history") != NULL;
    const char *tag = strstr(message->topic, "/d");
    if (tag && !history)
        world.live_at[tag[2] - '0'][tag[5] - '0'] = machine.now;
    if (json_is_integer(value)) {
        struct tm utc = {0};
        const char *rest =
            strptime(json_string_value(json_object_get(point, "time")), "%Y-%m-%dT%T.", &utc);
        carry(packet, json_integer_value(value), message->topic[strlen("mbgate/")],
              history ? timegm(&utc) * 1000LL + strtol(rest, NULL, 10) : 0);
    }
    json_decref(point);
    packet->refused = lasts(world.all_denied_until) ||
                      (history && lasts(world.history_denied_until)) ||
                      (strstr(message->topic, "/d0/p1") && lasts(world.tag_denied_until));
    bool clears = message->size == 0;
    bool says_online = message->size == 6 && memcmp(message->payload, "online", 6) == 0;
    packet->refused |= (clears || says_online) && lasts(world.notices_denied_until);
    world.clearings += clears && !packet->refused;
    world.onlines += says_online && !packet->refused;
}

static void read_sparkplug(struct sent_packet *packet, const struct mqtt_message *message)
{
    const char *type = message->topic + strlen("spBv1.0/g/"), *node = strchr(type, '/') + 1;
    Wire__Payload *payload = wire__payload__unpack(NULL, message->size, message->payload);
    bool *born = type[0] == 'D' ? &world.born[node[3] - '0'] : NULL;
    packet->is_node_birth = strncmp(type, "NBIRTH", 6) == 0;
    if (packet->is_node_birth)
        world.sequence = world.born[0] = world.born[1] = 0;
    EXPECT(!payload->has_sequence || payload->sequence == (uint64_t)world.sequence++ % 256);
    EXPECT(!born || *born == (type[1] != 'B'));
    if (born)
        *born = strncmp(type, "DDEATH", 6) != 0;
    for (size_t i = 0; born && i < payload->n_metrics; i++) {
        const Wire__Metric *metric = payload->metrics[i];
        if (!metric->empty)
            carry(packet, metric->bits64, node[0],
                  metric->historical ? (int64_t)metric->milliseconds : 0);
    }
    wire__payload__free_unpacked(payload, NULL);
}

int broker_publish(struct broker *broker, const struct mqtt_message *message)
{
    struct sent_packet *packet = add_packet(message->qos > 0);
    (is_sparkplug() ? read_sparkplug : read_json)(packet, message);
    world.messages++;
    world.busy_until = machine.now + world.message_time;
    if (world.limit && strlen(message->topic) + message->size + 5 > world.limit) {
        EXPECT(!world.mqtt5);
        world.hang_up = true;
    }
    return packet->id;
}
/* NOLINTEND(misc-unused-parameters) */

static void end_connection(void)
{
    bool was_connected = world.connected;
    world.connected = false;
    if (was_connected)
        world.hooks->failed(world.owner, &(struct broker_failure){"closed"});
}

static void answer_dial(void)
{
    world.dialling = false;
    if (lasts(world.down_until) || lasts(world.dead_link_until)) {
        world.hooks->failed(world.owner, &(struct broker_failure){"refused"});
    } else if (world.mqtt5 && !world.has_mqtt5) {
        world.hooks->failed(world.owner, &(struct broker_failure){"old", true, true});
    } else {
        for (size_t i = world.answered; i < world.sent; i++)
            world.packets[i % PACKETS_MAX].refused = true; /* they never arrived */
        world.answered = world.sent;
        world.connected = true;
        world.hang_up = world.state_due = false;
        world.dead_link_until = 0;
        world.hooks->connected(world.owner, world.mqtt5 ? world.limit : 0);
    }
}

static void forward_to_subscriber(void)
{
    for (; world.forwarded < world.answered; world.forwarded++) {
        const struct sent_packet *packet = &world.packets[world.forwarded % PACKETS_MAX];
        if (machine.now - packet->at < FORWARDING_TIME)
            break;
        if (packet->refused || world.host_is_away)
            continue;
        world.host_has_births |= packet->is_node_birth || !is_sparkplug();
        for (size_t i = 0; world.host_has_births && i < packet->count; i++) {
            world.heard += !world.changes[packet->serials[i]].heard;
            world.changes[packet->serials[i]].heard = true;
        }
    }
}

static void run_host(void)
{
    if (world.host_is_away && !lasts(world.host_away_until) && !lasts(world.down_until)) {
        world.host_is_away = world.host_has_births = false;
        world.host_timestamp++;
        world.host_said_online = world.state_due = true;
    } else if (world.host_is_away && world.host_said_online && !lasts(world.host_will_at)) {
        world.host_said_online = false;
        world.state_due = true;
    }
}

static void run_broker(void)
{
    if (world.hang_up)
        end_connection();
    if (world.dialling)
        answer_dial();
    forward_to_subscriber();
    if (!world.connected || world.dead_link_until || world.hang_up)
        return;
    for (size_t end = world.sent; world.answered < end; world.answered++) {
        struct sent_packet *packet = &world.packets[world.answered % PACKETS_MAX];
        for (size_t i = 0; !packet->refused && i < packet->count; i++)
            world.changes[packet->serials[i]].taken_by_broker = true;
        if (packet->id && !world.loses_ack)
            world.hooks->acknowledged(world.owner, packet->id, packet->refused ? "denied" : NULL);
        world.loses_ack &= !packet->id;
    }
    if (world.state_due && world.settings.primary_host[0]) {
        char text[80];
        int length = snprintf(text, sizeof text, "{\"online\":%s,\"timestamp\":%" PRId64 "}",
                              world.host_said_online ? "true" : "false", world.host_timestamp);
        world.hooks->received(world.owner, &(struct mqtt_message){"spBv1.0/STATE/h", text, length});
    }
    world.state_due = false;
    world.hooks->progressed(world.owner);
}

static void write_seconds_member(FILE *out, const char *key, usec_t time)
{
    fprintf(out, "\"%s\":%" PRId64 ".%06" PRId64, key, time / SECOND, time % SECOND);
}

static void write_notice(FILE *out, const char *kind, const char *key, usec_t time)
{
    fprintf(out, "{\"kind\":\"%s\",", kind);
    write_seconds_member(out, key, time);
    fputs("}\n", out);
}

static void write_tag(FILE *out, int id, bool describe)
{
    int device = id / IDS_PER_DEVICE;
    bool presence = id % IDS_PER_DEVICE == IDS_PER_DEVICE - 1;
    fprintf(out, "{\"id\":%d,", id);
    if (describe && presence)
        fprintf(out, "\"device\":\"d%d\",\"type\":\"bool\",", device);
    else if (describe)
        fprintf(out, "\"tag\":\"d%d.p%d\",\"type\":\"u32\",\"units\":\"%s\",", device,
                id % IDS_PER_DEVICE, world.other_units ? "volt" : "V");
    write_seconds_member(out, "time", machine.now + world.offset);
    if (presence) {
        fprintf(out, ",\"quality\":\"good\",\"value\":%d}\n", world.answers[device]);
    } else if (world.answers[device]) {
        EXPECT(++world.serials < SERIALS_MAX);
        world.changes[world.serials] = (struct serial){machine.now, world.settings.node[0]};
        fprintf(out, ",\"quality\":\"good\",\"value\":%zu}\n", world.serials);
    } else {
        fputs(",\"quality\":\"stale\"}\n", out);
    }
}

static uint64_t reported(const char *count)
{
    return (uint64_t)json_integer_value(json_object_get(world.report, count));
}

static void take_report(const char *line)
{
    json_t *report = json_loads(line, JSON_DISABLE_EOF_CHECK, NULL);
    if (!json_object_get(report, "state")) {
        json_decref(report);
        return;
    }
    json_decref(world.report);
    world.report = report;
    EXPECT(reported("taken") ==
           reported("delivered") + reported("pending") + reported("held") + reported("lost"));
    EXPECT(reported("held") <= reported("taken") && reported("pending") <= reported("taken"));
}

static bool is_in_state(const char *state)
{
    return world.report &&
           strcmp(json_string_value(json_object_get(world.report, "state")), state) == 0;
}

/* The tags are listed once the publisher has had its chance to leave over new settings. */
static void begin_stream(void)
{
    struct emitter json = {0};
    emit_start(&json);
    emit_open(&json, NULL, '{');
    emit_text(&json, "kind", "begin");
    emit_count(&json, "version", 1);
    emit_publisher_settings(&json, &world.settings);
    emit_end_line(&json);
    emit_finish(&json);
    send(world.gateway, json.bytes, json.length, MSG_NOSIGNAL);
    free(json.bytes);
    world.listed = false;
    event_base_loop(world.base, EVLOOP_NONBLOCK);
}

static void write_news(FILE *out, bool busy)
{
    if (!world.listed) {
        write_notice(out, "clock", "offset", world.offset);
        for (int id = 0; id < DEVICES * IDS_PER_DEVICE; id++)
            write_tag(out, id, true);
        fputs("{\"kind\":\"ready\"}\n", out);
        world.listed = true;
    }
    for (int device = 0; device < DEVICES; device++) {
        int first = device * IDS_PER_DEVICE;
        if (world.answers[device] == lasts(world.offline_until[device])) {
            world.answers[device] ^= true;
            for (int id = first; id < first + IDS_PER_DEVICE; id++)
                write_tag(out, id, false);
        } else if (busy && world.answers[device] && random_percent(&world.random, 40)) {
            write_tag(out, first + random_between(&world.random, 0, IDS_PER_DEVICE - 2), false);
        }
    }
    if (!lasts(world.mark_at)) {
        write_notice(out, "complete", "until", machine.now);
        world.mark_at = machine.now + SECOND / 2;
    }
}

static void run_gateway(bool busy)
{
    if (world.gateway < 0 && (world.gateway = accept4(world.listener, 0, 0, SOCK_NONBLOCK)) >= 0)
        begin_stream();
    char input[4096];
    ssize_t length = -1;
    while (world.gateway >= 0 && (length = read(world.gateway, input, sizeof input - 1)) > 0) {
        input[length] = '\0';
        take_report(input);
    }
    if (world.gateway >= 0 && (length == 0 || errno == ECONNRESET)) {
        close(world.gateway);
        world.gateway = -1;
    }
    if (world.gateway < 0)
        return;
    struct emitter lines = {0};
    emit_start(&lines);
    write_news(lines.out, busy);
    emit_finish(&lines);
    EXPECT(send(world.gateway, lines.bytes, lines.length, MSG_NOSIGNAL) == (ssize_t)lines.length);
    free(lines.bytes);
    event_base_loop(world.base, EVLOOP_NONBLOCK);
}

static void step(bool busy)
{
    machine.now += STEP;
    machine.disk_full = lasts(world.disk_full_until);
    run_gateway(busy);
    if (random_percent(&world.random, 70))
        machine_run_call();
    run_host();
    run_broker();
    clock_run(&machine.clock);
}

static void run_for(usec_t time, bool busy)
{
    for (usec_t end = machine.now + time; lasts(end);)
        step(busy);
}

static void start_publisher(void)
{
    world.publisher = publisher_create(world.base, &machine.clock, world.path);
    assert_true(publisher_read_file(world.publisher, true));
}

static void stop_publisher(void)
{
    publisher_stop(world.publisher);
    do
        step(false);
    while (!event_base_got_break(world.base));
    EXPECT(publisher_destroy(world.publisher));
    event_base_loop(world.base, EVLOOP_NONBLOCK);
}

/* A kill may cost what was too young to be written, was with the broker, or had no disk. */
static void kill_publisher(void)
{
    usec_t written_before = machine.now - world.settings.flush_ms * MILLISECOND - SECOND;
    bool had_disk = !lasts(world.disk_full_until + 3 * SECOND);
    for (struct serial *change = world.changes + 1; change <= world.changes + world.serials;
         change++)
        change->excused |= change->at > written_before || change->taken_by_broker || !had_disk;
    while (machine_run_call())
        continue;
    uint64_t logged = machine.logged_lost;
    EXPECT(publisher_destroy(world.publisher));
    machine.logged_lost = logged; /* a killed process says nothing */
    start_publisher();
}

static void lose_host(usec_t until, usec_t will_at)
{
    if (!world.settings.primary_host[0])
        return;
    world.host_will_at = world.host_is_away ? world.host_will_at : will_at;
    world.host_away_until = world.host_is_away ? world.host_away_until : until;
    world.host_is_away = true;
}

/* What it took before a sign-off and had not passed on is one of the losses that cannot be seen. */
static void crash_broker(void)
{
    for (size_t i = world.forwarded; i < world.signed_off; i++) {
        const struct sent_packet *packet = &world.packets[i % PACKETS_MAX];
        for (size_t k = 0; k < packet->count; k++)
            world.changes[packet->serials[k]].excused = true;
    }
    world.forwarded = world.answered;
    world.down_until = seconds_ahead(0, 20);
    lose_host(world.down_until + 10 * SECOND, NEVER); /* its stored STATE stays online */
    end_connection();
}

static void set_clock(void)
{
    world.offset += random_between(&world.random, -3000, 3000) * MINUTE;
    struct emitter line = {0};
    emit_start(&line);
    write_notice(line.out, "clock", "offset", world.offset);
    emit_finish(&line);
    send(world.gateway, line.bytes, line.length, MSG_NOSIGNAL);
    free(line.bytes);
}

static void reload(void)
{
    world.other_units ^= random_percent(&world.random, 50);
    if (world.restarts && random_percent(&world.random, 50))
        world.settings.replay_rate ^= 1;
    if (world.renames && random_percent(&world.random, 50))
        world.settings.node[0]++;
    begin_stream();
}

static void cause_fault(void)
{
    bool sees_refusals = !is_sparkplug() && world.has_mqtt5 && world.settings.qos;
    int fault = random_between(&world.random, 0, 13);
    log_message(LOG_INFO, NO_SUBJECT, "fault %d, after change %zu", fault, world.serials);
    if (fault == 0) {
        crash_broker();
    } else if (fault == 1) {
        world.dead_link_until = seconds_ahead(1, 15);
    } else if (fault == 2) {
        world.loses_ack = true;
    } else if (fault >= 3 && fault <= 5 && sees_refusals) {
        usec_t *rules[] = {&world.all_denied_until, &world.history_denied_until,
                           &world.tag_denied_until};
        *rules[fault - 3] = seconds_ahead(1, 30);
    } else if (fault == 6) {
        lose_host(seconds_ahead(1, 40), seconds_ahead(0, 30));
    } else if (fault == 7) {
        world.disk_full_until = seconds_ahead(1, 30);
    } else if (fault == 8) {
        world.offline_until[random_between(&world.random, 0, DEVICES - 1)] = seconds_ahead(1, 30);
    } else if (fault == 9 && world.gateway >= 0) {
        set_clock();
    } else if (fault == 10 && world.gateway >= 0) {
        reload();
    } else if (fault == 11 && world.kills) {
        kill_publisher();
    } else if (fault == 12 && world.restarts) {
        stop_publisher();
        start_publisher();
    }
}

static void start_world(uint64_t seed, enum mqtt_format format)
{
    machine_start();
    memset(&world, 0, sizeof world);
    world.seed = world.random = seed;
    world.base = event_base_new();
    world.gateway = -1;
    world.offset = 1800000000 * SECOND;
    world.has_mqtt5 = world.host_said_online = world.answers[0] = world.answers[1] = true;
    world.settings = (struct mqtt_settings){"broker",
                                            1883,
                                            5,
                                            .format = format,
                                            .qos = 1,
                                            .node = "a",
                                            .tags = {"*"},
                                            .tag_count = 1,
                                            .spool_mb = 1,
                                            .flush_ms = 2000,
                                            .replay_rate = 1000};
    text_copy(world.settings.spool, sizeof world.settings.spool, machine.spool);
    if (format == MQTT_SPARKPLUG) {
        world.settings.group[0] = 'g';
        world.settings.primary_host[0] = 'h';
        world.settings.resend_s = 60;
    }
    struct endpoint socket_path;
    snprintf(world.path, sizeof world.path, "%s/control", machine.folder);
    assert_true(endpoint_from_path(world.path, &socket_path));
    world.listener = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0);
    assert_int_equal(
        bind(world.listener, (struct sockaddr *)&socket_path.address, socket_path.length), 0);
    assert_int_equal(listen(world.listener, 4), 0);
    snprintf(world.path, sizeof world.path, "%s/conf", machine.folder);
    FILE *file = fopen(world.path, "we");
    fputs("control = { socket = \"control\"; };\n", file);
    fclose(file);
    start_publisher();
}

/* Once all faults are over, every change has been heard, or is among the logged losses. */
static void end_world(void)
{
    run_for(45 * SECOND, false);
    for (int i = 0; i < 300 && (!is_in_state("online") || reported("pending") + reported("held"));
         i++)
        run_for(SECOND, false);
    EXPECT(is_in_state("online") && reported("pending") + reported("held") == 0);
    EXPECT(reported("lost") <= machine.logged_lost);
    uint64_t missing = 0;
    for (size_t serial = 1; serial <= world.serials; serial++) {
        if (!world.changes[serial].heard && !world.changes[serial].excused)
            log_message(LOG_INFO, NO_SUBJECT, "missing %" PRIu64 ": change %zu", ++missing, serial);
    }
    EXPECT(missing <= machine.logged_lost);
    if (!world.restarts && !world.kills)
        EXPECT(machine.logged_lost == 0 && reported("delivered") >= world.serials);
    stop_publisher();
    close(world.gateway);
    close(world.listener);
    json_decref(world.report);
    event_base_free(world.base);
    machine_stop();
}

static void every_change_is_delivered_or_counted_as_lost(void **state)
{
    (void)state;
    const char *runs = getenv("MBGATE_RUNS");
    uint64_t first = chosen_seed(1);
    uint64_t end = first + (runs ? strtoull(runs, NULL, 10) : getenv("MBGATE_SEED") ? 1 : 24);
    for (uint64_t seed = first; seed < end; seed++) {
        start_world(seed, seed % 2 ? MQTT_SPARKPLUG : MQTT_JSON);
        world.has_mqtt5 = random_percent(&world.random, 70);
        world.settings.qos = random_percent(&world.random, 80);
        world.limit = random_percent(&world.random, 50) ? 700 : 0;
        world.restarts = random_percent(&world.random, 50);
        world.kills = random_percent(&world.random, 30);
        world.renames = world.restarts && random_percent(&world.random, 30);
        for (int i = 0; i < 30; i++) {
            run_for(seconds_ahead(0, 8) - machine.now, true);
            cause_fault();
        }
        end_world();
    }
}

static void the_counts_are_exactly_what_the_subscriber_has_heard(void **state)
{
    (void)state;
    for (enum mqtt_format format = MQTT_JSON; format <= MQTT_SPARKPLUG; format++) {
        start_world(1, format);
        run_for(10 * SECOND, true);
        world.dead_link_until = seconds_ahead(20, 20);
        world.history_denied_until = seconds_ahead(60, 60);
        lose_host(seconds_ahead(50, 50), seconds_ahead(45, 45));
        for (int i = 0; i < 2000; i++) {
            step(true);
            EXPECT(reported("delivered") <= world.heard);
        }
        run_for(100 * SECOND, false);
        EXPECT(reported("taken") == world.serials && reported("delivered") == world.serials);
        EXPECT(world.heard == world.serials);
        end_world();
    }
}

static void a_lost_acknowledgement_costs_less_than_three_keep_alives(void **state)
{
    (void)state;
    for (unsigned kind = 0; kind < 3; kind++) {
        start_world(1, kind == 2 ? MQTT_SPARKPLUG : MQTT_JSON);
        world.settings.qos = kind % 2;
        run_for(10 * SECOND, true);
        world.loses_ack = true;
        run_for(SECOND, true);
        run_for(4 * SECOND, false);
        run_for(9 * SECOND, true);
        run_for(SECOND, false);
        EXPECT(is_in_state("online") && world.changes[world.serials].heard);
        end_world();
    }
}

static void a_stall_is_never_called_online_however_long_the_keep_alive(void **state)
{
    (void)state;
    for (enum mqtt_format format = MQTT_JSON; format <= MQTT_SPARKPLUG; format++) {
        start_world(1, format);
        world.settings.keepalive_s = 600;
        run_for(10 * SECOND, true);
        world.dead_link_until = seconds_ahead(20, 20);
        run_for(LIVE_LAG_MAX + SECOND, true);
        EXPECT(is_in_state("blocked"));
        end_world();
    }
}

static void on_a_slow_link_every_tag_gets_its_turn(void **state)
{
    (void)state;
    start_world(1, MQTT_JSON);
    run_for(5 * SECOND, true);
    world.message_time = SECOND;
    run_for(MINUTE, true);
    for (int device = 0; device < DEVICES; device++)
        for (int point = 0; point < IDS_PER_DEVICE - 1; point++)
            EXPECT(machine.now - world.live_at[device][point] < 10 * SECOND);
    const char *cause = json_string_value(json_object_get(world.report, "cause"));
    EXPECT(is_in_state("online") && strstr(cause, "faster than the broker"));
    world.message_time = 0;
    end_world();
}

static void refusals_are_named_and_retried_at_leisure(void **state)
{
    (void)state;
    start_world(1, MQTT_JSON);
    run_for(5 * SECOND, true);
    world.tag_denied_until = seconds_ahead(600, 600);
    run_for(MINUTE, true);
    const char *cause = json_string_value(json_object_get(world.report, "cause"));
    EXPECT(is_in_state("online") && strstr(cause, "d0.p1") && strstr(cause, "denied"));
    EXPECT(world.serials - world.heard < world.serials / 5);
    unsigned long messages = world.messages;
    for (usec_t end = machine.now + 4 * MINUTE; lasts(end); step(false))
        EXPECT(is_in_state("online"));
    EXPECT(world.messages - messages < 200); /* one burst of history each minute */

    world.all_denied_until = world.tag_denied_until;
    run_for(3 * SECOND, true);
    for (int i = 0; i < 2000; i++) {
        step(false);
        EXPECT(is_in_state("blocked"));
    }
    end_world();
}

static void history_keeps_its_pace_and_a_healthy_link_leaves_the_disk_alone(void **state)
{
    (void)state;
    for (enum mqtt_format format = MQTT_JSON; format <= MQTT_SPARKPLUG; format++) {
        start_world(1, format);
        world.settings.replay_rate = 20;
        world.settings.flush_ms = 500;
        world.down_until = seconds_ahead(40, 40);
        run_for(50 * SECOND, true);
        uint64_t replayed = reported("replayed");
        run_for(20 * SECOND, true);
        assert_in_range(reported("replayed") - replayed, 20 * 18, 20 * 22);
        run_for(2 * MINUTE, true);
        unsigned long writes = machine.disk_writes;
        run_for(2 * MINUTE, true);
        assert_int_equal(machine.disk_writes, writes);
        end_world();
    }
}

static void restart_with_note(enum spool_note id, const char *text)
{
    stop_publisher();
    sqlite3 *spool;
    sqlite3_open(machine.spool, &spool);
    char *sql = sqlite3_mprintf("UPDATE note SET text = %Q WHERE id = %d", text, id);
    sqlite3_exec(spool, sql, NULL, NULL, NULL);
    sqlite3_free(sql);
    sqlite3_close(spool);
    world.restarts = true;
    start_publisher();
}

static void refused_notices_are_retried_until_the_broker_takes_them(void **state)
{
    (void)state;
    start_world(1, MQTT_JSON);
    run_for(5 * SECOND, true);
    restart_with_note(NOTE_TOPICS, "{\"mbgate/a/gone/p\":true}");
    world.onlines = 0;
    world.notices_denied_until = seconds_ahead(20, 20);
    run_for(20 * SECOND, true);
    EXPECT(strstr(json_string_value(json_object_get(world.report, "cause")), "denied"));
    run_for(MINUTE, true);
    EXPECT(world.onlines == 1 && world.clearings == 1);
    end_connection();
    run_for(5 * SECOND, true);
    EXPECT(world.onlines == 2 && world.clearings == 1); /* a cleared topic is forgotten */
    end_world();
}

/* tck-id-message-flow-edge-node-birth-publish-will-message-payload-bdSeq */
static void bd_seq_wraps_after_255(void **state)
{
    (void)state;
    start_world(1, MQTT_SPARKPLUG);
    run_for(5 * SECOND, true);
    restart_with_note(NOTE_BD_SEQ, "255");
    run_for(5 * SECOND, true);
    assert_int_equal(world.bd_seq, 255);
    end_connection();
    run_for(5 * SECOND, true);
    assert_int_equal(world.bd_seq, 0);
    end_world();
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_change_is_delivered_or_counted_as_lost),
        cmocka_unit_test(the_counts_are_exactly_what_the_subscriber_has_heard),
        cmocka_unit_test(a_lost_acknowledgement_costs_less_than_three_keep_alives),
        cmocka_unit_test(a_stall_is_never_called_online_however_long_the_keep_alive),
        cmocka_unit_test(on_a_slow_link_every_tag_gets_its_turn),
        cmocka_unit_test(refusals_are_named_and_retried_at_leisure),
        cmocka_unit_test(refused_notices_are_retried_until_the_broker_takes_them),
        cmocka_unit_test(history_keeps_its_pace_and_a_healthy_link_leaves_the_disk_alone),
        cmocka_unit_test(bd_seq_wraps_after_255),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
