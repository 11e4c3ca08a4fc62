/* Divides a write to a map among its devices. Each checks and converts its own share. */
#include "internal.h"

#include <mbgate/base/memory.h>

#include <stdio.h>
#include <stdlib.h>

struct division {
    struct map *map;
    const struct write_request *request;
    const struct slot **slots; /* of devices' points, in order of address */
    size_t count;
    const struct slot *culprit; /* or NULL */
    /* For the failsafe's heartbeat and its acknowledgement, which take effect in that order. */
    struct own_write {
        unsigned address; /* 0 if the request has none */
        uint16_t value;
    } own[2];
    struct outcome outcome;
};

/* One device's share of a request. */
struct part {
    struct device *device;
    struct write_request request;
};

struct branch {
    struct ticket ticket;
    struct fan *fan;
};

/* It frees itself, so that it may outlast the client, the map and a reload. */
struct fan {
    struct ticket *ticket;
    size_t pending;
    bool maybe_sent;
    struct outcome outcome;
    struct branch branches[];
};

static const uint16_t *words_for(const struct division *division, const struct slot *slot)
{
    return division->request->values + (slot->address - division->request->span.address);
}

static void take_failsafe_row(struct division *division, const struct slot *slot)
{
    unsigned address = tag_address(slot->row->ref);
    const struct register_form *form = &slot->row->form;
    uint16_t kept = division->request->kept_bits;
    uint16_t words[4] = {0};
    value_t value = failsafe_read(division->map->own.failsafe, address);
    form_spell(form, TYPE_U16, value, words);
    for (unsigned i = 0; i < form->words; i++)
        words[i] = (words[i] & kept) | words_for(division, slot)[i];
    failsafe_check_write(address, division->request, &division->outcome);
    if (!form_take(form, TYPE_U16, words, &value) && form->type != TYPE_I16)
        outcome_fail(&division->outcome, EXCEPTION_VALUE, "not a whole number from 0 to 65535");
    /* A PLC's counter is signed, and wraps. */
    division->own[address != FAILSAFE_HEARTBEAT_ADDRESS] = (struct own_write){
        address, form->type == TYPE_I16 ? words[0] & form_wire_mask(form) : (uint16_t)value};
}

/* A client that writes back what it has read must not turn the code into a setpoint. */
static bool is_stale_code(const struct division *division, const struct slot *slot)
{
    const struct map_row *row = slot->row;
    uint16_t mask = form_wire_mask(&row->form);
    bool same = row->has_stale && !row->stale_is_value && row->form.type != TYPE_TEXT &&
                !(division->request->kept_bits & mask);
    for (unsigned i = 0; same && i < row->form.words; i++)
        same = (words_for(division, slot)[i] & mask) == row->stale[i];
    return same;
}

static void take_row(struct division *division, const struct slot *slot)
{
    struct span span = division->request->span;
    if (slot->address < span.address || slot->end > span_end(span))
        outcome_fail(&division->outcome, EXCEPTION_ADDRESS,
                     "it covers only part of the row's %u words", slot->row->form.words);
    else if (slot->own &&
             failsafe_takes_writes_at(division->map->own.failsafe, tag_address(slot->row->ref)))
        take_failsafe_row(division, slot);
    else if (slot->own)
        outcome_fail(&division->outcome, EXCEPTION_ADDRESS, "the point is read-only");
    else if (point_writable_in_table(slot->point) && is_stale_code(division, slot))
        outcome_fail(&division->outcome, EXCEPTION_VALUE, "it is the row's stale code");
    else
        division->slots[division->count++] = slot;
    if (division->outcome.code)
        division->culprit = slot;
}

static void take_rows(struct division *division, const struct plane *plane)
{
    const struct write_request *request = division->request;
    size_t next = plane_find(plane, request->span.address);
    for (unsigned at = request->span.address, end; at < span_end(request->span); at = end) {
        uint16_t assigned = 0;
        for (end = at; next < plane->count && plane->slots[next]->address <= at; next++) {
            const struct slot *slot = plane->slots[next];
            const struct register_form *form = &slot->row->form;
            end = slot->end;
            assigned |= form_wire_mask(form);
            /* FC22 is how a client writes some of a register's rows and leaves the others. */
            if (!form->mask || form_wire_mask(form) & ~request->kept_bits)
                take_row(division, slot);
            if (division->outcome.code)
                return;
        }
        if (!assigned)
            outcome_fail(&division->outcome, EXCEPTION_ADDRESS, "no row has address %u", at);
        else if (request->values[at - request->span.address] & ~assigned)
            outcome_fail(&division->outcome, EXCEPTION_ADDRESS,
                         "it sets bits of address %u that no row has", at);
        if (division->outcome.code)
            return;
    }
}

static void log_refusal(const struct division *division)
{
    const struct write_request *request = division->request;
    const struct slot *culprit = division->culprit;
    bool whole = culprit && culprit->address >= request->span.address;
    char target[48];
    char value[24];
    snprintf(target, sizeof target, "unit %u %s:%u", division->map->settings->unit,
             space_name(request->span.space), request->span.address);
    snprintf(value, sizeof value, "raw %u%s",
             whole ? words_for(division, culprit)[0] : request->values[0],
             request->span.count > 1 ? " ..." : "");
    plant_log_stray_write(division->map->plant, request->client,
                          culprit ? culprit->row->tag : target, value, division->outcome.code,
                          division->outcome.reason);
}

/* Gathers each device's rows in `values`, and returns the number of parts. */
static size_t divide(struct division *division, struct spelled_value *values, struct part *parts)
{
    size_t count = 0;
    for (size_t first = 0; first < division->count; first++) {
        if (!division->slots[first])
            continue;
        const struct source *source = division->slots[first]->source;
        struct part *part = &parts[count++];
        *part = (struct part){source->device, *division->request};
        part->request.spelled = values;
        for (size_t i = first; i < division->count; i++) {
            const struct slot *slot = division->slots[i];
            if (!slot || slot->source != source)
                continue;
            *values++ =
                (struct spelled_value){slot->point, &slot->row->form, words_for(division, slot)};
            part->request.spelled_count++;
            division->slots[i] = NULL;
        }
    }
    return count;
}

/* False if a device would refuse its part. All of them are then logged as not sent. */
static bool fan_out_check(const struct part *parts, size_t count, struct outcome *outcome)
{
    bool with_stop = false;
    for (size_t i = 0; i < count; i++)
        with_stop |= writer_finds_stop(device_writer(parts[i].device), &parts[i].request);
    size_t checked = 0;
    for (; checked < count && !outcome->code; checked++)
        writer_check(device_writer(parts[checked].device), &parts[checked].request, with_stop,
                     outcome);
    for (size_t i = 0; outcome->code && i < count; i++)
        if (i + 1 != checked)
            writer_check(device_writer(parts[i].device), &parts[i].request, with_stop, outcome);
    return !outcome->code;
}

static void finish_one(struct fan *fan)
{
    if (--fan->pending > 0)
        return;
    if (fan->maybe_sent)
        outcome_admit_sending(&fan->outcome);
    ticket_finish(&fan->ticket, &fan->outcome, NULL);
    free(fan);
}

static void on_done(struct ticket *ticket, const struct outcome *outcome, const uint16_t *values)
{
    (void)values;
    struct fan *fan = CONTAINER_OF(ticket, struct branch, ticket)->fan;
    fan->maybe_sent |= !exception_says_unsent(outcome->code);
    outcome_combine(&fan->outcome, outcome);
    finish_one(fan);
}

/* The ticket is done once every part is. */
static void fan_out(const struct part *parts, size_t count, struct ticket *ticket)
{
    struct fan *fan = allocate(1, sizeof *fan + count * sizeof *fan->branches);
    ticket_hold(ticket, &fan->ticket);
    fan->pending = count + 1; /* a part may be done before the next is asked for */
    for (size_t i = 0; i < count; i++) {
        fan->branches[i] = (struct branch){{on_done}, fan};
        device_write(parts[i].device, &parts[i].request, &fan->branches[i].ticket);
    }
    finish_one(fan);
}

/* False if it is refused, and the ticket not yet done. */
static bool hand_over(struct division *division, struct ticket *ticket)
{
    struct spelled_value *values = allocate(division->count, sizeof *values);
    struct part *parts = allocate(division->count, sizeof *parts);
    size_t count = divide(division, values, parts);
    bool alone = count == 1 && !division->own[0].address && !division->own[1].address;
    bool accepted = alone || fan_out_check(parts, count, &division->outcome);
    /* First, so that the request's own writes come after the end of the hold. */
    for (const struct own_write *own = division->own; own < division->own + COUNT_OF(division->own);
         own++)
        if (accepted && own->address)
            failsafe_write(division->map->own.failsafe, own->address, own->value,
                           division->request);
    if (accepted)
        fan_out(parts, count, ticket);
    free(values);
    free(parts);
    return accepted;
}

void map_write(struct map *map, const struct write_request *request, struct ticket *ticket)
{
    const struct plane *plane = &map->planes[request->span.space];
    size_t most =
        plane_find(plane, span_end(request->span)) - plane_find(plane, request->span.address);
    struct division division = {map, request, allocate(most, sizeof(struct slot *))};
    take_rows(&division, plane);
    bool lacks_right = !request->client_allowed && (!division.own[0].address || division.count > 0);
    if (lacks_right && (division.outcome.code || division.count == 0))
        write_refuse_client(request, &division.outcome);
    if (division.outcome.code)
        log_refusal(&division);
    if (division.outcome.code || !hand_over(&division, ticket))
        ticket->done(ticket, &division.outcome, NULL);
    free(division.slots);
}
