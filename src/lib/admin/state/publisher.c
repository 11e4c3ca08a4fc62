#include <mbgate/admin/state/state.h>

#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>

#include <string.h>

#define REPORT_LIFE (5 * SECOND)

bool publisher_take_report(struct state *state, const json_t *report)
{
    static const char *const states[] = {"connecting", "waiting", "online"};
    const struct mqtt_settings *mqtt = plant_settings(state->plant)->mqtt;
    const char *node, *name, *cause;
    json_int_t published, replayed, held, lost;
    if (!mqtt ||
        json_unpack((json_t *)report, "{s:s, s:s, s:s, s:I, s:I, s:I, s:I}", "node", &node, "state",
                    &name, "cause", &cause, "published", &published, "replayed", &replayed, "held",
                    &held, "lost", &lost) != 0 ||
        strcmp(node, mqtt->node) != 0)
        return false;
    for (size_t i = 0; i < COUNT_OF(states); i++) {
        if (strcmp(name, states[i]) != 0)
            continue;
        state->publisher = (struct publisher_report){
            state_now(state) + REPORT_LIFE, states[i], "", published, replayed, held, lost};
        text_copy(state->publisher.cause, sizeof state->publisher.cause, cause);
        return true;
    }
    return false;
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
    if (report) {
        emit_count(json, "published", report->published);
        emit_count(json, "replayed", report->replayed);
        emit_count(json, "held", report->held);
        emit_count(json, "lost", report->lost);
    }
    emit_close(json, '}');
}
