/*
 * A stop is a dated order that stands on the device until it has taken effect.
 *
 * The device has one `struct stop` for each stop that its driver or its key `stops` names, and for
 * each action of the failsafe. A client's job is the first try of the stops that it carries. If
 * the device does not answer it, the stop stands, and is repeated by jobs of its own. A stop keeps
 * its date after it has ended, so that a start which is older can still be refused.
 */
#include "stops.h"

#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>
#include <mbgate/model/settings/failsafe.h>

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define STANDS_FOR MINUTE
/* The pause doubles. It starts long after a try that the device heard, which may wear an EEPROM. */
#define FIRST_PAUSE (100 * MILLISECOND)
#define FIRST_PAUSE_IF_HEARD SECOND
#define EARLY_PAUSE_LIMIT (2 * SECOND)
#define PAUSE_LIMIT (30 * SECOND)
/* After which the failure of a sequence is a fault, though it is still repeated. */
#define SEQUENCE_TRIES 3
/* A stop that comes again within this time shares the line with other work. */
#define JUST_NOW SECOND
/* The longest that a device is thought to take to follow a start. */
#define LONGEST_LAG (2 * MINUTE)

struct stop {
    TAILQ_ENTRY(stop) link; /* in the order in which they were last asked for */
    struct item item;
    bool declared; /* a client's write of it is a stop */
    bool action;   /* of the failsafe */

    char client[CLIENT_NAME_SIZE];
    usec_t asked_at, taken_at; /* of the latest request for it; 0 before the first */
    usec_t tried_at;           /* when it last had the line; 0 once a start has been sent */
    usec_t undone_at;          /* when that start was sent */
    bool in_force;             /* no newer start was accepted, and the device did not refuse it */
    bool confirmed;            /* by the device, with no start since */

    usec_t stands_since; /* 0 unless it is being repeated */
    usec_t retry_at, pause;
    unsigned failures;
    bool for_client; /* a client's stop stands, and not only the failsafe's */
    bool fault;      /* it shows in the alarm summary, until it is seen off or undone */
    struct action_ticket *failsafe;
    uint16_t raw[TEXT_WORDS_MAX];
};

#define EACH_STOP(name, writer) \
    for (struct stop * (name) = TAILQ_FIRST(&(writer)->stops); (name); \
         (name) = TAILQ_NEXT(name, link))

static bool is_sequence(const struct stop *stop)
{
    return sequence_runs_behind(stop->item.point->sequence);
}

/* power_off and the failsafe's actions go on until they take effect. */
static bool insists(const struct stop *stop)
{
    return stop->failsafe || (is_sequence(stop) && item_stops(&stop->item));
}

static bool carries(const struct job *job, const struct stop *stop)
{
    for (size_t i = 0; job->kind != JOB_WRITES && i < job->items.count; i++)
        if (item_gives(&job->items.list[i], &stop->item))
            return true;
    return false;
}

/* A job that only waits for its read-back is no try of a stop that was asked for after its write.
 */
static bool is_latest_try(const struct job *job, const struct stop *stop)
{
    return carries(job, stop) &&
           (!job->heard || job->accepted || job->written_at >= stop->taken_at);
}

static bool is_being_tried(const struct writer *writer, const struct stop *stop)
{
    EACH_JOB (job, &writer->beside)
        if (is_latest_try(job, stop))
            return true;
    return false;
}

/* Whether the item is the stop itself, with no other bits of its register. */
static bool is_just(const struct item *item, const struct stop *stop)
{
    if (!item->point || !item_gives(item, &stop->item))
        return false;
    return item->point->view_only ? item->value == 0
                                  : span_equal(item->span, stop->item.span) &&
                                        !(item_bits(item) & ~item_bits(&stop->item));
}

/* Such an item cannot be a start as well. */
static bool is_only_a_stop(const struct writer *writer, const struct item *item)
{
    EACH_STOP (stop, writer)
        if (stop->declared && is_just(item, stop))
            return true;
    return false;
}

static struct stop *only_stop(const struct job *job)
{
    EACH_STOP (stop, job->writer)
        if (job->kind != JOB_WRITES && job->items.count == 1 && is_just(job->items.list, stop))
            return stop;
    return NULL;
}

bool stops_are_outstanding(const struct writer *writer)
{
    EACH_STOP (stop, writer)
        if (stop->stands_since || stop->fault)
            return true;
    return false;
}

bool writer_is_stopping(const struct writer *writer)
{
    EACH_STOP (stop, writer)
        if (stop->stands_since)
            return true;
    EACH_JOB (job, &writer->beside)
        if (job->kind != JOB_WRITES)
            return true;
    return false;
}

bool stops_stand(const struct job *job)
{
    EACH_STOP (stop, job->writer)
        if (stop->stands_since && carries(job, stop))
            return true;
    return false;
}

bool job_only_stops(const struct job *job)
{
    return only_stop(job) != NULL;
}

bool item_is_stop(const struct writer *writer, const struct item *item)
{
    EACH_STOP (stop, writer)
        if (stop->declared && item_gives(item, &stop->item))
            return true;
    return false;
}

/* Whether it has taken effect */

static bool shows_in(const struct stop *stop, const struct point *point)
{
    return point_is_polled(point) && !point->unverified && !point->command &&
           (point == stop->item.point || point->outputs & item_stops(&stop->item));
}

static bool shows_off(const struct writer *writer, const struct stop *stop,
                      const struct point *point)
{
    const struct point_value *value = image_value(writer->image, point);
    if (point != stop->item.point || point->outputs)
        return point_means_off(point, value->value) == (item_stops(&stop->item) != 0);
    for (unsigned i = 0; i < point->source.count; i++)
        if ((value->source[i].value ^ stop->raw[i]) & item_bits(&stop->item))
            return false;
    return stop->item.converted || stop->item.raw_given;
}

/* With `output`, only the points that show that output count. */
static bool is_seen_off(struct writer *writer, const struct stop *stop, usec_t since,
                        uint8_t output)
{
    const struct driver *driver = writer->settings->driver;
    bool seen = false;
    image_update(writer->image, writer_now(writer));
    for (const struct point *point = driver->points; point < driver->points + driver->point_count;
         point++) {
        if (!shows_in(stop, point) || (output && !(point->outputs & output)))
            continue;
        if (image_value(writer->image, point)->verdict != SAMPLE_GOOD ||
            image_read_at(writer->image, point) < since || !shows_off(writer, stop, point))
            return false;
        seen = true;
    }
    /* A device that is slow to follow may show "off" because it has yet to start. */
    return seen && writer_now(writer) >= writer->start_in_doubt_until;
}

bool stops_show_in(const struct job *job, const struct point *point)
{
    const struct stop *stop = only_stop(job);
    return stop && shows_in(stop, point);
}

bool stops_are_seen_off(const struct job *job, usec_t since)
{
    const struct stop *stop = only_stop(job);
    return stop && is_seen_off(job->writer, stop, since, 0);
}

bool stops_see_output_off(const struct job *job, uint8_t output)
{
    const struct stop *stop = only_stop(job);
    return stop && is_seen_off(job->writer, stop, job->source.taken_at, output);
}

bool stops_are_confirmed(const struct job *job)
{
    EACH_STOP (stop, job->writer)
        if (carries(job, stop) && !(stop->confirmed && stop->declared))
            return false;
    return job->kind != JOB_WRITES;
}

bool stops_were_just_tried(const struct job *job)
{
    usec_t now = writer_now(job->writer);
    EACH_STOP (stop, job->writer)
        if (carries(job, stop) &&
            !(stop->tried_at && (stop->stands_since || now - stop->tried_at < JUST_NOW)))
            return false;
    return true;
}

/* Stops against other writes */

static bool is_older(const struct write_source *source, const struct stop *stop)
{
    return stop->taken_at &&
           (source->taken_at <= stop->taken_at || arrived_before(source, stop->asked_at));
}

static const struct stop *overruling(const struct writer *writer, const struct write_source *source,
                                     const struct item *item)
{
    EACH_STOP (stop, writer)
        if (is_older(source, stop) && item_undoes(item, &stop->item) &&
            !is_only_a_stop(writer, item))
            return stop;
    return NULL;
}

static bool is_held(const struct writer *writer, const struct write_source *source)
{
    EACH_STOP (stop, writer)
        if (stop->action)
            return arrived_before(source, writer->hold->until[source->origin]);
    return false;
}

static const struct stop *undone_action(const struct writer *writer, const struct item *item)
{
    EACH_STOP (stop, writer)
        if (stop->action && item_undoes(item, &stop->item))
            return stop;
    return NULL;
}

static const char *hold_reason(const struct writer *writer, const struct write_source *source)
{
    if (writer->hold->until[source->origin] != NEVER)
        return "it arrived before the failsafe's hold had ended";
    return writer->hold->until[ORIGIN_CLIENT] == NEVER
               ? "the failsafe has tripped, and its latch has not been acknowledged"
               : "the failsafe has tripped, and has not been fed since";
}

void stops_bar(const struct writer *writer, const struct write_source *source,
               const struct item *items, size_t count, struct outcome *outcome)
{
    const char *name = writer->settings->name;
    bool held = is_held(writer, source);
    for (const struct item *item = items; item < items + count; item++) {
        const struct stop *action = held ? undone_action(writer, item) : NULL;
        const struct stop *stop = overruling(writer, source, item);
        if (action)
            outcome_fail(outcome, EXCEPTION_FAILURE, "%s, and this would undo its action on %s.%s",
                         hold_reason(writer, source), name, action->item.point->name);
        else if (held && item_acts(item) && !is_only_a_stop(writer, item))
            outcome_fail(outcome, EXCEPTION_FAILURE, "%s, so %s takes only stops",
                         hold_reason(writer, source), name);
        else if (stop)
            outcome_fail(outcome, EXCEPTION_FAILURE,
                         "it would undo the stop %s.%s by %s, which has overruled it", name,
                         stop->item.point->name, stop->client);
    }
    EACH_STOP (stop, writer)
        for (size_t i = 0; is_sequence(stop) && item_stops(&stop->item) && i < count; i++)
            if (item_undoes(&items[i], &stop->item) &&
                (stop->stands_since || is_being_tried(writer, stop)))
                outcome_fail(outcome, EXCEPTION_BUSY, "%s is still running",
                             stop->item.point->name);
}

static bool undoes_one_of(const struct job *job, const struct job *stopping)
{
    EACH_STOP (stop, job->writer)
        for (size_t i = job->next_item; carries(stopping, stop) && i < job->items.count; i++)
            if (item_undoes(&job->items.list[i], &stop->item))
                return true;
    return false;
}

/* Among the driver's own stops, this keeps RF ahead of DC when a request is lost. */
bool stops_go_before(const struct job *job)
{
    EACH_JOB (earlier, &job->writer->beside) {
        if (earlier == job)
            break;
        if (earlier->kind != JOB_WRITES && !earlier->heard &&
            (job->kind == JOB_WRITES
                 ? undoes_one_of(job, earlier)
                 : item_stops(job->items.list) && item_stops(earlier->items.list)))
            return true;
    }
    return false;
}

bool stops_need(const struct job *job)
{
    /* A client's stop has its first try, and a sequence that has begun does not end half way. */
    if (job->kind == JOB_WRITES || job->accepted || (job->kind == JOB_STOPS && !job->tried))
        return true;
    EACH_STOP (stop, job->writer)
        if (carries(job, stop) &&
            (job->kind == JOB_STOPS ? stop->in_force : stop->stands_since != 0))
            return true;
    return job->kind == JOB_STOPS && !job->begun;
}

uint16_t stops_carry(const struct job *job, struct span at, uint16_t word)
{
    EACH_STOP (stop, job->writer) {
        const struct item *item = &stop->item;
        if (stop->in_force && item->converted && !item->point->command &&
            span_contains(item->span, at) &&
            ((job->kind != JOB_REPEATS_STOP && is_older(&job->source, stop)) ||
             stop->stands_since || is_being_tried(job->writer, stop)))
            word = with_bits(word, stop->raw[at.address - item->span.address], item_bits(item));
    }
    return word;
}

/* A stop's life */

static void announce(struct writer *writer, const struct stop *stop, enum history_level level,
                     const char *news)
{
    char value[VALUE_TEXT_MAX];
    char text[REASON_SIZE];
    item_format(&stop->item, value, sizeof value);
    snprintf(text, sizeof text, "stop with %s by %s %s", value, stop->client, news);
    struct history_event event = {HISTORY_STOP, level, .client = stop->client, .text = text};
    record_news(writer, event, stop->item.point, text);
}

static void set_fault(struct writer *writer, struct stop *failed, bool fault)
{
    if (failed->fault == fault)
        return;
    failed->fault = fault;
    writer->image->readings.failed_stops = 0;
    EACH_STOP (stop, writer)
        if (stop->fault)
            writer->image->readings.failed_stops |= item_stops(&stop->item) | OUTPUTS_OF_SITE;
    image_invalidate(writer->image);
}

static void tell_failsafe(struct stop *stop, enum action_state state)
{
    struct action_ticket *ticket = stop->failsafe;
    if (!ticket || (state == ACTION_FAILING && ticket->state == state))
        return;
    ticket->state = state;
    if (state != ACTION_FAILING)
        action_withdraw(ticket);
    ticket->changed(ticket);
}

/* `news` is for a stop whose failure has been announced. */
static void end(struct writer *writer, struct stop *stop, enum action_state state, const char *news)
{
    if (stop->fault || (stop->stands_since && stop->failures))
        announce(writer, stop, state == ACTION_DONE ? HISTORY_INFO : HISTORY_WARNING, news);
    stop->stands_since = 0;
    stop->for_client = false;
    set_fault(writer, stop, false);
    tell_failsafe(stop, state);
}

static void stand(struct stop *stop, usec_t now)
{
    if (stop->stands_since)
        return;
    stop->stands_since = stop->retry_at = now;
    stop->pause = stop->failures = 0;
}

static struct write_source date_of(const struct stop *stop)
{
    return (struct write_source){ORIGIN_OPERATOR, stop->asked_at, .taken_at = stop->taken_at};
}

static void take_date(struct writer *writer, struct stop *stop, const char *client,
                      const struct write_source *source)
{
    text_copy(stop->client, sizeof stop->client, client);
    stop->asked_at = usec_max(stop->asked_at, source->asked_at);
    stop->taken_at = usec_max(stop->taken_at, source->taken_at);
    stop->in_force = true;
    stops_note_start(writer, &stop->item, source);
    TAILQ_REMOVE(&writer->stops, stop, link);
    TAILQ_INSERT_TAIL(&writer->stops, stop, link);
}

static bool is_forbidden(const struct job *job, const struct stop *stop)
{
    return is_held(job->writer, &job->source) && undone_action(job->writer, &stop->item);
}

void stops_note_asked(const struct job *job)
{
    size_t count = 0;
    EACH_STOP (stop, job->writer)
        count++;
    /* Each that is taken moves to the end of the list. */
    for (struct stop *stop = TAILQ_FIRST(&job->writer->stops), *next; count-- > 0 && stop;
         stop = next) {
        next = TAILQ_NEXT(stop, link);
        if (stop->declared && carries(job, stop) && !is_forbidden(job, stop))
            take_date(job->writer, stop, job->client, &job->source);
    }
}

void stops_note_start(struct writer *writer, const struct item *item,
                      const struct write_source *source)
{
    EACH_STOP (stop, writer) {
        if (stop->failsafe || !item_undoes(item, &stop->item) || is_older(source, stop))
            continue;
        stop->in_force = false;
        end(writer, stop, ACTION_OVERRULED, "is no longer repeated: a newer write undoes it");
    }
}

bool stops_note_sent(struct writer *writer, const struct item *item,
                     const struct write_source *source)
{
    usec_t now = writer_now(writer);
    bool starts = false;
    bool follows_a_failed_stop = false; /* which the device may yet carry out */
    stops_note_start(writer, item, source);
    EACH_STOP (stop, writer) {
        if (item_gives(item, &stop->item))
            stop->tried_at = now;
        if (!item_undoes(item, &stop->item))
            continue;
        starts = !is_only_a_stop(writer, item);
        follows_a_failed_stop |= stop->tried_at && !stop->confirmed;
        stop->confirmed = false;
        stop->tried_at = 0;
        stop->undone_at = now;
    }
    if (starts)
        writer->start_in_doubt_until = now + LONGEST_LAG;
    return starts && !follows_a_failed_stop;
}

static void note_failure(const struct job *job, struct stop *stop, usec_t now)
{
    struct writer *writer = job->writer;
    char news[REASON_SIZE];
    stop->for_client |= job->kind == JOB_STOPS && (!job->heard || is_sequence(stop));
    stand(stop, now);
    if (job->kind == JOB_STOPS)
        stop->stands_since = usec_min(stop->stands_since, job->source.taken_at);
    usec_t limit =
        job->heard || now - stop->stands_since > STANDS_FOR ? PAUSE_LIMIT : EARLY_PAUSE_LIMIT;
    stop->pause =
        usec_min(usec_max(2 * stop->pause, job->heard ? FIRST_PAUSE_IF_HEARD : FIRST_PAUSE), limit);
    stop->retry_at = now + stop->pause;
    snprintf(news, sizeof news, "is outstanding, and will be repeated: %s", job->outcome.reason);
    if (stop->failures++ == 0)
        announce(writer, stop, HISTORY_WARNING, news);
    if (is_sequence(stop) &&
        (stop->failures >= SEQUENCE_TRIES || station_status(writer->work.station)->offline))
        set_fault(writer, stop, true);
    tell_failsafe(stop, ACTION_FAILING);
}

static void note_try(const struct job *job, struct stop *stop, usec_t now)
{
    struct writer *writer = job->writer;
    enum exception code = job->outcome.code;
    bool unanswered = !job->heard && job->tried && code == EXCEPTION_NO_ANSWER;
    bool unsent = !job->begun && (exception_says_unsent(code) || code == EXCEPTION_NO_ANSWER);
    if (job->tried && !job->begun)
        stop->tried_at = now;
    /* What the device did with a write tells nothing once a start has followed that write. */
    if (job->begun && job->written_at < stop->undone_at)
        return;
    if (job->begun)
        stop->confirmed = !code;
    if (!code) {
        if (job->verify || !stop->failsafe)
            end(writer, stop, ACTION_DONE, "has taken effect");
    } else if (!stop->in_force || !is_latest_try(job, stop) ||
               (job->kind == JOB_REPEATS_STOP && !stop->stands_since)) {
        return;
    } else if (job->barred && job->kind == JOB_STOPS) {
        /* The other bits of its register may not go, so the stop goes alone. */
        stop->for_client |= !is_forbidden(job, stop);
        if (stop->for_client)
            stand(stop, now);
    } else if (unanswered || (unsent && job->kind == JOB_REPEATS_STOP) ||
               (insists(stop) && (job->begun || job->kind == JOB_REPEATS_STOP))) {
        note_failure(job, stop, now);
    } else if (unsent) {
        stop->in_force = stop->stands_since != 0;
    } else if (!insists(stop)) {
        if (stop->stands_since && stop->failures)
            announce(writer, stop, HISTORY_WARNING, "was answered, and is no longer repeated");
        stop->stands_since = 0;
        stop->for_client = false;
        stop->in_force = job->heard && !job->outcome.device_code;
    }
}

void stops_note_end(const struct job *job)
{
    EACH_STOP (stop, job->writer)
        if (stop->taken_at && carries(job, stop))
            note_try(job, stop, writer_now(job->writer));
}

void stops_hurry(struct writer *writer)
{
    EACH_STOP (stop, writer)
        stop->retry_at = stop->pause = 0;
}

/* A value may depend on a register of the device, such as its number of decimals. */
static void convert(struct writer *writer, struct stop *stop)
{
    check_value(writer->settings, readings_for(writer->image, &stop->item, writer_now(writer)),
                &stop->item, &(struct outcome){0});
}

static void review(struct writer *writer, struct stop *stop, usec_t now)
{
    struct write_source source = date_of(stop);
    convert(writer, stop);
    if ((stop->failures || stop->fault) && is_seen_off(writer, stop, stop->taken_at, 0)) {
        end(writer, stop, ACTION_DONE, "has taken effect");
    } else if (!stop->stands_since) {
        return;
    } else if (overruling(writer, &source, &stop->item)) {
        end(writer, stop, ACTION_OVERRULED, "is no longer repeated: a newer stop overrules it");
    } else if (!stop->failsafe && !stop->for_client) {
        end(writer, stop, ACTION_OVERRULED, "is no longer repeated: the failsafe has let it go");
    } else if (now - stop->stands_since >= STANDS_FOR && (!stop->fault || !insists(stop))) {
        announce(writer, stop, HISTORY_FAULT,
                 insists(stop) ? "has not taken effect within 60 s, and is still repeated"
                               : "has not been answered within 60 s, and is given up");
        set_fault(writer, stop, true);
        if (!insists(stop)) {
            stop->stands_since = 0;
            stop->for_client = false;
        }
    }
}

usec_t stops_review(struct writer *writer, usec_t now)
{
    usec_t wake_at = NEVER;
    EACH_STOP (stop, writer) {
        if (stop->stands_since || stop->fault)
            review(writer, stop, now);
        if (stop->stands_since && now < stop->stands_since + STANDS_FOR)
            wake_at = usec_min(wake_at, stop->stands_since + STANDS_FOR);
        if (stop->stands_since && now < stop->retry_at)
            wake_at = usec_min(wake_at, stop->retry_at);
    }
    return wake_at;
}

/* A start in the queue is newer. It ends the stop once it is sent, but it may yet get 06 or 0A. */
static bool a_start_waits(const struct writer *writer, const struct stop *stop)
{
    EACH_JOB (job, &writer->work.queue)
        for (size_t i = job->next_item; i < job->items.count; i++)
            if (item_undoes(&job->items.list[i], &stop->item))
                return !insists(stop);
    return false;
}

static bool is_due(const struct writer *writer, const struct stop *stop, usec_t now)
{
    return stop->stands_since && stop->retry_at <= now && !is_being_tried(writer, stop) &&
           !a_start_waits(writer, stop);
}

/* RF does not sit out its pause while DC is repeated. */
static bool goes_with_a_later_one(const struct writer *writer, const struct stop *stop, usec_t now)
{
    if (!item_stops(&stop->item) || !is_due(writer, stop, NEVER))
        return false;
    while ((stop = TAILQ_NEXT(stop, link)) != NULL)
        if (item_stops(&stop->item) && is_due(writer, stop, now))
            return true;
    return false;
}

bool stops_find_due(struct writer *writer, usec_t now, struct job *repeat)
{
    if (!writer->settings->enabled || station_status(writer->work.station)->retired)
        return false;
    EACH_STOP (stop, writer) {
        if (!is_due(writer, stop, now) && !goes_with_a_later_one(writer, stop, now))
            continue;
        text_copy(repeat->client, sizeof repeat->client, stop->client);
        repeat->source = date_of(stop); /* which keeps the device's stops in their order */
        repeat->items = items_copy(&stop->item, 1);
        repeat->is_retry = stop->failures > 0;
        stop->retry_at = now + FIRST_PAUSE; /* however that job ends, the loop does not spin */
        return true;
    }
    return false;
}

/* Which stops there are */

static struct stop *find_or_add(struct writer *writer, const struct point *point, const char *text)
{
    struct stop *stop = allocate(1, sizeof *stop);
    stop->item = (struct item){point, point->source, .raw = stop->raw};
    item_parse(&stop->item, text);
    convert(writer, stop);
    EACH_STOP (known, writer) {
        if (known->item.point == point && item_gives(&known->item, &stop->item)) {
            free(stop);
            return known;
        }
    }
    TAILQ_INSERT_TAIL(&writer->stops, stop, link);
    return stop;
}

static void forget_needless(struct writer *writer)
{
    for (struct stop *stop = TAILQ_FIRST(&writer->stops), *next; stop; stop = next) {
        next = TAILQ_NEXT(stop, link);
        if (stop->declared || stop->action || stop->stands_since || stop->fault || stop->failsafe ||
            is_being_tried(writer, stop))
            continue;
        TAILQ_REMOVE(&writer->stops, stop, link);
        free(stop);
    }
}

void writer_configure(struct writer *writer)
{
    const struct device_settings *device = writer->settings;
    const struct driver *driver = device->driver;
    const struct failsafe_settings *failsafe = device->owner->failsafe;
    EACH_STOP (stop, writer)
        stop->declared = stop->action = false;
    for (const struct point *point = driver->points; point < driver->points + driver->point_count;
         point++)
        if (point->outputs && point_writable_in_table(point) && point->off != OFF_NEVER)
            find_or_add(writer, point, point->off == OFF_AT_1 ? "1" : "0")->declared = true;
    for (size_t i = 0; i < device->stop_count; i++)
        find_or_add(writer, &driver->points[device->stops[i].point], device->stops[i].value)
            ->declared = true;
    for (size_t i = 0; failsafe && i < failsafe->action_count; i++) {
        const struct failsafe_action *action = &failsafe->actions[i];
        if (strcmp(device->owner->devices[action->device].name, device->name) == 0)
            find_or_add(writer, &driver->points[action->point], action->value)->action = true;
    }
    forget_needless(writer);
}

void stops_inherit(struct writer *heir, struct writer *writer)
{
    heir->start_in_doubt_until = writer->start_in_doubt_until;
    EACH_STOP (stop, writer) {
        const struct point *point = driver_find_twin(heir->settings->driver, stop->item.point);
        char value[VALUE_TEXT_MAX];
        if (!point || !stop->taken_at)
            continue;
        item_format(&stop->item, value, sizeof value);
        struct stop *twin = find_or_add(heir, point, value);
        struct write_source date = date_of(stop);
        take_date(heir, twin, stop->client, &date);
        twin->in_force = stop->in_force;
        twin->stands_since = stop->stands_since;
        twin->failures = stop->failures;
        twin->for_client = stop->for_client;
        set_fault(heir, twin, stop->fault);
        /* The failsafe takes its actions up again by itself, as the new settings have them. */
        stop->stands_since = 0;
        stop->fault = false;
    }
}

void stops_release(struct writer *writer)
{
    EACH_STOP (stop, writer) {
        end(writer, stop, ACTION_DROPPED, "is dropped: " RETIRED_REASON);
        stop->declared = stop->action = false;
    }
    forget_needless(writer);
}

void writer_take_action(struct writer *writer, const struct point *point, const char *value,
                        struct action_ticket *ticket)
{
    struct stop *stop = find_or_add(writer, point, value);
    usec_t now = writer_now(writer);
    /* A point has one action at most, so no other ticket is here. */
    stop->failsafe = ticket;
    ticket->held_by = &stop->failsafe;
    ticket->state = ACTION_UNDER_WAY;
    take_date(writer, stop, "failsafe", &(struct write_source){.asked_at = now, .taken_at = now});
    stand(stop, now);
    stop->retry_at = now;
    work_wake(&writer->work);
}

void action_withdraw(struct action_ticket *ticket)
{
    if (ticket->held_by)
        *ticket->held_by = NULL;
    ticket->held_by = NULL;
}

bool writer_outstanding_stop(const struct writer *writer, size_t index,
                             struct outstanding_stop *outstanding)
{
    EACH_STOP (stop, writer) {
        if (!(stop->fault || (stop->stands_since && stop->failures)) || index-- > 0)
            continue;
        *outstanding = (struct outstanding_stop){
            stop->item.point, .client = stop->client, .repeated = stop->stands_since != 0,
            .fault = stop->fault,
            .since = stop->stands_since ? stop->stands_since : stop->taken_at};
        item_format(&stop->item, outstanding->value, sizeof outstanding->value);
        return true;
    }
    return false;
}
