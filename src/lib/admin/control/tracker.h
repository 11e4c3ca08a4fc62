/*
 * Finds what has changed for one subscriber, and writes it as lines of JSON. It keeps one value for
 * each tag, so a subscriber that does not read costs no more with time: it is later given the
 * newest value of each tag, with the number of changes that it has missed.
 */
#pragma once

#include <mbgate/admin/state/emit.h>
#include <mbgate/admin/state/state.h>

#include <jansson.h>

enum stream_form {
    FORM_FULL,      /* each line is a point as `get` has it */
    FORM_TELEMETRY, /* tags are described once, and numbered */
};

/* Good until the next plant_apply(). `patterns` is a list of strings that must outlive it. */
struct tracker *tracker_create(struct state *state, json_t *patterns, enum stream_form form);
void tracker_destroy(struct tracker *tracker);

/* These say what to look at: a device of the present settings, the gateway's own tags, or all. */
void tracker_note_device(struct tracker *tracker, const struct device_settings *settings);
void tracker_note_own(struct tracker *tracker);
void tracker_note_all(struct tracker *tracker);
/* Asks for a line that says up to when the stream is complete. */
void tracker_mark(struct tracker *tracker);
/* Says that the subscriber has taken all that was written. */
void tracker_resume(struct tracker *tracker);

/* Whether its opening, which lists all its tags, is over. */
bool tracker_is_ready(const struct tracker *tracker);
bool tracker_has_work(const struct tracker *tracker);
/* Works for a fraction of a millisecond. Having written `room` bytes, it only counts. */
void tracker_work(struct tracker *tracker, struct emitter *json, size_t room);
