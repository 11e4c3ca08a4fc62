/* A request, its reply, and the silence around them. */
#include "internal.h"

/* USB adapters deliver in pieces up to 20 ms apart, so shorter silence proves nothing. */
#define PIECE_INTERVAL (25 * MILLISECOND)
#define SPOILED_WAIT (50 * MILLISECOND)

/* A line that never falls silent still gets its requests, and their failures are reported. */
#define LONGEST_NOISE_WAIT (500 * MILLISECOND)
/* 3.5 characters at 9600 baud, since the speed behind a serial device server is unknown. */
#define TUNNEL_GAP 4100
/* A transaction id this close behind the request's is most likely that of an earlier one. */
#define RECENT_TRANSACTIONS 64

usec_t line_character_time(const struct line_settings *settings)
{
    if (!line_is_serial(settings))
        return 0;
    const char *format = settings->format;
    unsigned bits = 1U + (format[0] - '0') + (format[1] != 'N') + (format[2] - '0');
    return (bits * SECOND + settings->baud - 1) / settings->baud;
}

/* RTU's character has 11 bits by the specification, and slaves time their gap by that at 8N1 too.
 */
static usec_t serial_gap(const struct line_settings *settings)
{
    usec_t character = line_character_time(settings);
    if (settings->framing == FRAMING_RTU)
        character = usec_max(character, (11 * SECOND + settings->baud - 1) / settings->baud);
    return usec_max((7 * character + 1) / 2, 1750);
}

/* The silence after the present exchange, in which a reply that comes twice can be thrown away. */
static usec_t least_gap(const struct line *line)
{
    const struct line_settings *settings = &line->settings;
    usec_t gap = 0;
    if (line_is_serial(settings))
        gap = serial_gap(settings);
    else if (settings->framing != FRAMING_ASCII && !is_numbered(line, line->exchange.unit))
        gap = TUNNEL_GAP;
    return usec_max(usec_max(gap, settings->gap_ms * MILLISECOND), line->exchange.gap);
}

static void show(const struct line *line, enum traffic_kind kind, const uint8_t *bytes,
                 size_t length, const struct exchange_result *result)
{
    if (!line->tap->observe)
        return;
    const struct exchange *exchange = kind == TRAFFIC_STRAY ? NULL : &line->exchange;
    line->tap->observe(line->tap->owner,
                       &(struct traffic){&line->settings, kind, bytes, length, exchange, result});
}

void exchange_keep_quiet(struct line *line, usec_t until)
{
    line->state = LINE_QUIET;
    line->quiet_until = usec_max(line->quiet_until, until);
    usec_t patience_ends = usec_min(line->noisy_since, clock_now(line->clock)) + LONGEST_NOISE_WAIT;
    timer_arm(&line->timer,
              usec_max(line->quiet_until, usec_min(line->yield_until, patience_ends)));
}

void line_send(struct line *line, const struct exchange *exchange)
{
    struct receiver *receiver = &line->receiver;
    enum framing framing = line->settings.framing;
    struct frame frame = {(uint16_t)++line->status.requests, exchange->unit, exchange->request};
    bool echoes = line->settings.echo || line->status.echoes;
    receiver_begin(receiver, framing, line->quirks[exchange->unit], &frame, echoes);
    line->exchange = *exchange;
    line->noisy_since = NEVER;
    line->heard_before_request = line->heard_length;
    line->sent_at = clock_now(line->clock);
    if (!exchange->broadcast && !is_numbered(line, exchange->unit))
        guard_sent(line_guard(line, exchange->unit), exchange, echoes || !line->echo_tested,
                   line->sent_at);
    show(line, TRAFFIC_REQUEST, receiver->sent, receiver->sent_length, NULL);

    if (!line->transport->write(line->transport, receiver->sent, receiver->sent_length)) {
        line->state = LINE_BROKEN;
        timer_arm(&line->timer, line->sent_at);
        return;
    }
    size_t reply_length = pdu_reply_length(&frame.pdu);
    usec_t character = line_character_time(&line->settings);
    line->deadline = clock_now(line->clock) + (usec_t)receiver->sent_length * character;
    if (!exchange->broadcast)
        line->deadline +=
            exchange->timeout +
            (usec_t)frame_size(framing, reply_length ? reply_length : MODBUS_MAX_PDU_LENGTH) *
                character;
    line->state = LINE_WAITING;
    timer_arm(&line->timer, line->deadline);
}

static void learn_echo(struct line *line, enum result result)
{
    bool heard = line->receiver.heard_echo;
    /* Garbage may be a damaged echo: only a reply or utter silence shows that there is none. */
    if (pdu_confirms_by_echo(&line->exchange.request) ||
        !(heard || result_is_reply(result) || result == RESULT_TIMEOUT))
        return;
    line->echo_tested = true;
    if (heard || result_is_reply(result))
        line->status.echoes = heard;
    if (line->echo_logged || heard == line->settings.echo || !(heard || result_is_reply(result)))
        return;
    line->echo_logged = true;
    log_message(LOG_WARNING, (struct log_subject){.line = line->settings.name}, "line %s: %s",
                line->settings.name,
                heard ? "the adapter hears its own requests; set echo = true for this line"
                      : "the adapter does not echo, so writes will fail; remove echo = true");
}

static void account(struct line *line, const struct exchange_result *result)
{
    const struct receiver *receiver = &line->receiver;
    bool replied = result_is_reply(result->result);
    size_t start = replied ? receiver->search.start : 0;
    size_t length = replied ? receiver->search.end - start : receiver->length;
    if (!line->exchange.broadcast)
        show(line, replied ? TRAFFIC_REPLY : TRAFFIC_FAILURE, receiver->bytes + start, length,
             result);

    line->status.results[result->result]++;
    line->status.noise_bytes += receiver->discarded;
    if (replied || result->result == RESULT_NOISE)
        line->status.noise_bytes += receiver->length - (replied ? length : 0);
    if (replied)
        line->silent_requests = 0;
    else if (line->silent_requests++ == 0)
        line->silent_since = result->sent_at;
}

static void note_late_reply(struct line *line, usec_t now)
{
    line->status.late_reply.unit = line->exchange.unit;
    line->status.late_reply.at = now;
}

/* A slow device's replies have the wrong transaction id too, but the quirk is no cure for that. */
static struct near_miss find_near_miss(struct line *line, usec_t now)
{
    const struct receiver *receiver = &line->receiver;
    struct pdu reply;
    struct reply_search found = frame_find_reply(receiver->framing, ALL_QUIRKS, &receiver->request,
                                                 receiver->bytes, receiver->length, &reply);
    struct near_miss miss = {.quirks = found.quirks, .unit = found.unit};
    if (!(found.quirks & ~receiver->quirks))
        return (struct near_miss){0};
    if (receiver->framing != FRAMING_MBAP)
        return miss;
    miss.transaction = get_be16(receiver->bytes + found.start);
    miss.length = get_be16(receiver->bytes + found.start + 4);
    if (!(found.quirks & ~receiver->quirks & QUIRK_TRANSACTION_ID))
        return miss;
    bool constant = miss.transaction == line->foreign_transaction;
    line->foreign_transaction = miss.transaction;
    if (constant ||
        (uint16_t)(receiver->request.transaction - miss.transaction) > RECENT_TRANSACTIONS)
        return miss;
    if (found.unit == line->exchange.unit || receiver->quirks & QUIRK_UNIT_ID)
        note_late_reply(line, now);
    return (struct near_miss){0};
}

/* Tells the slave's guard how the exchange ended. A reply that may not be ours is marked. */
static void consult_guard(struct line *line, struct exchange_result *result)
{
    const struct exchange *exchange = &line->exchange;
    bool replied = result_is_reply(result->result);
    if (exchange->broadcast || (replied && is_numbered(line, exchange->unit)))
        return;
    struct reply_guard *guard = line_guard(line, exchange->unit);
    /* A numbered request was not entered. It matters if a reload now adds a quirk. */
    if (!guard->in_exchange)
        guard_sent(guard, exchange, false, line->sent_at);
    if (!replied) {
        monitor_scan(line);
        guard_timed_out(guard);
        result->inconclusive = guard->state == GUARD_WAITING;
        return;
    }
    enum verdict verdict = monitor_judge_reply(line, &result->reply);
    if (verdict == VERDICT_MAYBE_LATE && result->result == RESULT_OK)
        note_late_reply(line, clock_now(line->clock));
    if (verdict == VERDICT_OURS || exchange->purpose != PURPOSE_REQUEST)
        return;
    if (verdict == VERDICT_MAYBE_LATE && function_reads(exchange->request.bytes[0]))
        result->inconclusive = true;
    else
        result->result = RESULT_AMBIGUOUS;
}

void exchange_finish(struct line *line, struct exchange_result *result)
{
    const struct exchange *exchange = &line->exchange;
    usec_t now = clock_now(line->clock);
    bool replied = result_is_reply(result->result);
    result->sent_at = line->sent_at;
    result->duration = now - line->sent_at;
    result->tolerated = replied && line->receiver.search.tolerated;
    result->near_miss = replied ? (struct near_miss){0} : find_near_miss(line, now);
    if (line->settings.framing != FRAMING_MBAP && !exchange->broadcast)
        learn_echo(line, result->result);
    consult_guard(line, result);
    account(line, result);

    usec_t gap = least_gap(line);
    /* If a reply is still owed, it may be about to come. */
    if (!exchange->broadcast && !is_numbered(line, exchange->unit) &&
        line_owes_reply(line, exchange->unit))
        gap = usec_max(gap, LINE_DRAIN_TIME);
    line->status.busy_time += result->duration + gap;
    line->quiet_until = now + gap;
    result->gap = gap;
    line->reply_overdue = !replied;
    if (replied)
        link_note_reply(line);
    bool reopening = line->status.open && link_reopen_if_mute(line);
    if (line->status.open)
        exchange_keep_quiet(line, line->quiet_until);
    line->events->finished(line->owner, result);
    if (reopening)
        line->events->interrupted(line->owner);
}

static void receive_stray(struct line *line, const uint8_t *bytes, size_t length, usec_t now)
{
    line->status.noise_bytes += length;
    show(line, TRAFFIC_STRAY, bytes, length, NULL);
    struct pdu late;
    if (line->reply_overdue && receiver_add(&line->receiver, bytes, length, &late)) {
        line->reply_overdue = false;
        note_late_reply(line, now);
    }
    if (is_numbered(line, line->exchange.unit))
        return;
    monitor_scan(line);
    /* It may be a late reply, after which its device needs the same pause as after any other. */
    usec_t gap = usec_max(least_gap(line), PIECE_INTERVAL);
    line->noisy_since = usec_min(line->noisy_since, now);
    exchange_keep_quiet(line, usec_min(now, line->noisy_since + LONGEST_NOISE_WAIT) + gap);
}

void exchange_received(void *owner, const uint8_t *bytes, size_t length)
{
    struct line *line = owner;
    usec_t now = clock_now(line->clock);
    monitor_add(line, bytes, length);
    if (line->state == LINE_QUIET || line->state == LINE_READY) {
        receive_stray(line, bytes, length, now);
    } else if (line->state != LINE_WAITING || line->exchange.broadcast) {
        return;
    } else if (receiver_add(&line->receiver, bytes, length, &line->reply)) {
        if (line->receiver.search.tentative)
            timer_arm(&line->timer, now + PIECE_INTERVAL);
        else
            exchange_finish(line,
                            &(struct exchange_result){line->receiver.search.result, line->reply});
    } else {
        bool spoiled = line->receiver.search.spoiled;
        timer_arm(&line->timer, usec_min(line->deadline, spoiled ? now + SPOILED_WAIT : NEVER));
    }
}
