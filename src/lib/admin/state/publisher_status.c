/* What the gateway knows of mbgate-mqtt. It is apart from publisher.c, which that program links. */
#include <mbgate/admin/state/state.h>
#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>
#include <mbgate/server/listeners/caller.h>

#include <string.h>

#define REPORT_LIFE (5 * SECOND)

bool publisher_take_report(struct state *state, const json_t *message)
{
    static const char *const states[] = {"connecting", "waiting", "blocked", "online"};
    const struct mqtt_settings *mqtt = plant_settings(state->plant)->mqtt;
    const char *node, *name, *cause, *protocol = "";
    int sees_refusals = false;
    if (!mqtt ||
        json_unpack((json_t *)message, "{s:s, s:s, s:s, s?s, s?b}", "node", &node, "state", &name,
                    "cause", &cause, "protocol", &protocol, "sees_refusals", &sees_refusals) != 0 ||
        strcmp(node, mqtt->node) != 0)
        return false;
    struct publisher_report report = {state_now(state) + REPORT_LIFE,
                                      .sees_refusals = sees_refusals};
    text_copy(report.cause, sizeof report.cause, cause);
    text_copy(report.protocol, sizeof report.protocol, protocol);
    for (size_t i = 0; i < MQTT_COUNT_END; i++)
        report.counts[i] =
            (uint64_t)json_integer_value(json_object_get(message, mqtt_count_names[i]));
    for (size_t i = 0; i < COUNT_OF(states); i++)
        if (strcmp(name, states[i]) == 0)
            report.state = states[i];
    if (report.state)
        state->publisher = report;
    return report.state != NULL;
}

const struct publisher_report *publisher_report(const struct state *state)
{
    bool valid =
        plant_settings(state->plant)->mqtt && state_now(state) < state->publisher.valid_until;
    return valid ? &state->publisher : NULL;
}

void emit_publisher(struct emitter *json, const struct state *state)
{
    const struct mqtt_settings *mqtt = plant_settings(state->plant)->mqtt;
    const struct publisher_report *report = publisher_report(state);
    if (!mqtt)
        return;
    emit_open(json, "mqtt", '{');
    emit_text(json, "host", mqtt->host);
    emit_count(json, "port", mqtt->port);
    emit_text(json, "node", mqtt->node);
    emit_text(json, "state", report ? report->state : "absent");
    emit_text(json, "cause", report ? report->cause : "mbgate-mqtt is not running, or is stuck");
    emit_text(json, "guard_problem", publisher_guard_problem());
    if (report) {
        emit_text(json, "protocol", report->protocol);
        emit_flag(json, "sees_refusals", report->sees_refusals);
        for (size_t i = 0; i < MQTT_COUNT_END; i++)
            emit_count(json, mqtt_count_names[i], report->counts[i]);
    }
    emit_close(json, '}');
}
