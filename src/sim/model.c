/* What all models share: checking a request against a device's tables, and answering it. */
#include "kind.h"

#include <stdlib.h>
#include <string.h>

static const struct kind *const kinds[] = {
    &smc_hrl_kind, &shimaden_pac46_kind, &sinclair_kind, &yamato_type_v_kind, &rk_ssa_kind,
};

static void settle(struct model *model)
{
    model->elapsed = 0;
    model->kind->step(model);
}

static struct model *create(const struct kind *kind, bool ethernet)
{
    struct model *model = allocate(1, kind->size);
    model->kind = kind;
    model->ethernet = ethernet;
    model->areas = ethernet && kind->ethernet_areas ? kind->ethernet_areas : kind->areas;
    model->cells = allocate(cell_count(model->areas), sizeof *model->cells);
    for (const struct setting *setting = kind->settings; setting->first; setting++) {
        for (unsigned key = setting->first; key <= setting->last; key++)
            cell_show(model, key, setting->initial);
    }
    kind->start(model);
    settle(model);
    return model;
}

struct model *model_create(const char *kind, bool ethernet)
{
    for (size_t i = 0; i < COUNT_OF(kinds); i++) {
        if (strcmp(kinds[i]->traits.name, kind) == 0)
            return create(kinds[i], ethernet);
    }
    return NULL;
}

void model_destroy(struct model *model)
{
    if (model)
        free(model->cells);
    free(model);
}

const struct model_traits *model_traits(const struct model *model)
{
    return &model->kind->traits;
}

static void run_physics(struct model *model, usec_t now)
{
    if (model->started && now <= model->now)
        return;
    model->elapsed = model->started ? (double)(now - model->now) / (double)SECOND : 0;
    model->started = true;
    model->now = now;
    model->kind->step(model);
}

static void follow_oldest_write(struct model *model)
{
    struct lagging write = model->lagging[0];
    memmove(model->lagging, model->lagging + 1, --model->lagging_count * sizeof write);
    model->kind->write(model, write.key, write.value);
    settle(model);
}

void model_advance(struct model *model, usec_t now)
{
    while (model->lagging_count && model->lagging[0].at <= now) {
        run_physics(model, model->lagging[0].at);
        follow_oldest_write(model);
    }
    run_physics(model, now);
}

static unsigned take_write(struct model *model, unsigned key, int value)
{
    model->busy_until = model->now + model->busy_after_write;
    if (!model->lag && !model->lagging_count)
        return model->kind->write(model, key, value);
    if (model->lagging_count == LAGGING_MAX)
        follow_oldest_write(model);
    model->lagging[model->lagging_count++] = (struct lagging){model->now + model->lag, key, value};
    return 0;
}

static unsigned key_of(const struct model *model, unsigned space, unsigned address)
{
    bool merged = model->kind->one_space && !space_has_bits(space);
    return KEY(merged ? model->kind->one_space : space, address);
}

static bool supports(const struct kind *kind, const struct pdu *request)
{
    return request->length > 0 && request->bytes[0] < 32 &&
           kind->functions & BIT(request->bytes[0]);
}

static bool too_long(const struct kind *kind, const struct request *request)
{
    return !request->writes && !space_has_bits(request->span.space) &&
           request->span.count > kind->longest_read;
}

const char *model_objection(const struct model *model, const struct pdu *request)
{
    const struct kind *kind = model->kind;
    if (!supports(kind, request))
        return "an unsupported function";
    struct request parsed = {0};
    enum exception exception = pdu_parse_request(request->bytes, request->length, &parsed);
    if (too_long(kind, &parsed))
        return "an over-long read";
    return !exception && kind->objection ? kind->objection(&parsed) : NULL;
}

static unsigned read_values(const struct model *model, const struct request *request,
                            struct pdu *reply)
{
    uint16_t values[MODBUS_MAX_READ_BITS];
    struct span span = request->span;
    for (unsigned i = 0; i < span.count; i++) {
        if (!model_peek(model, span.space, span.address + i, &values[i]))
            return model->kind->bad_address;
    }
    reply->length = (uint16_t)pdu_put_values(reply->bytes, request->function, span, values);
    return 0;
}

static unsigned check_write(const struct kind *kind, unsigned key, int value)
{
    for (const struct setting *setting = kind->settings; setting->first; setting++) {
        if (key >= setting->first && key <= setting->last)
            return value < setting->least || value > setting->most ? kind->bad_value : 0;
    }
    return kind->bad_address;
}

static unsigned write_values(struct model *model, const struct request *request)
{
    uint16_t values[MODBUS_MAX_WRITE_BITS];
    pdu_request_values(request, values);
    unsigned first = key_of(model, request->span.space, request->span.address);
    unsigned code = 0;
    for (unsigned i = 0; i < request->span.count && !code; i++)
        code = check_write(model->kind, first + i, (int16_t)values[i]);
    for (unsigned i = 0; i < request->span.count && !code; i++)
        code = take_write(model, first + i, (int16_t)values[i]);
    settle(model);
    return code;
}

static unsigned diagnose(const struct pdu *request)
{
    return request->length == 5 && get_be16(request->bytes + 1) == 0 ? 0 : EXCEPTION_VALUE;
}

/* Returns an exception code, or 0 with `reply` filled in. */
static unsigned serve(struct model *model, const struct pdu *request, struct pdu *reply)
{
    const struct kind *kind = model->kind;
    if (!supports(kind, request))
        return EXCEPTION_FUNCTION;
    memcpy(reply->bytes, request->bytes, 5);
    reply->length = 5;
    if (request->bytes[0] == FC_DIAGNOSTICS)
        return diagnose(request);
    struct request parsed;
    enum exception exception = pdu_parse_request(request->bytes, request->length, &parsed);
    if (exception)
        return exception == EXCEPTION_ADDRESS ? kind->bad_address : kind->bad_count;
    if (too_long(kind, &parsed))
        return kind->bad_count;
    unsigned code = kind->refusal ? kind->refusal(&parsed) : 0;
    if (code)
        return code;
    return parsed.writes ? write_values(model, &parsed) : read_values(model, &parsed, reply);
}

bool model_answer(struct model *model, usec_t now, const struct pdu *request, struct pdu *reply)
{
    model_advance(model, now);
    usec_t away_before = model->away_until;
    if (now < away_before)
        return false;
    if (model->stamp)
        model_poke(model, SPACE_INPUT, model->stamp - 1,
                   (uint16_t)(now / STAMP_UNIT % STAMP_RANGE));
    if (model->busy_for)
        model->busy_until = now + model->busy_for;
    model->busy_for = 0;
    unsigned code = now < model->busy_until ? EXCEPTION_BUSY : serve(model, request, reply);
    if (code)
        reply->length = (uint16_t)pdu_put_exception(reply->bytes, request->bytes[0], code);
    if (model->kind->answered) {
        model->kind->answered(model);
        settle(model);
    }
    /* A bridge that restarts takes the reply down with it. */
    return !(model->kind->traits.behind_xport && model->away_until != away_before);
}

static struct model_cell *addressed(const struct model *model, enum space space, unsigned address)
{
    return address <= UINT16_MAX ? cell_find(model, key_of(model, space, address)) : NULL;
}

bool model_peek(const struct model *model, enum space space, unsigned address, uint16_t *value)
{
    const struct model_cell *cell = addressed(model, space, address);
    if (cell)
        *value = cell->value;
    return cell != NULL;
}

bool model_poke(struct model *model, enum space space, unsigned address, uint16_t value)
{
    struct model_cell *cell = addressed(model, space, address);
    if (!cell)
        return false;
    int before = (int16_t)cell->value;
    if (space_has_bits(space))
        value = value != 0;
    *cell = (struct model_cell){.level = (int16_t)value, .value = value, .pinned = true};
    if (model->kind->poked)
        model->kind->poked(model, key_of(model, space, address), before);
    settle(model);
    return true;
}

void model_freeze(struct model *model, bool frozen)
{
    model->frozen = frozen;
    settle(model);
}

bool model_control(struct model *model, const char *name, long value)
{
    if (value < 0 || value > INT32_MAX)
        return false;
    if (strcmp(name, "unpin") == 0) {
        for (size_t i = cell_count(model->areas); i-- > 0;)
            model->cells[i].pinned = false;
    } else if (strcmp(name, "stamp") == 0) {
        model->stamp = (unsigned)value + 1;
    } else if (strcmp(name, "lag_ms") == 0) {
        model->lag = value * MILLISECOND;
    } else if (strcmp(name, "busy_ms") == 0) {
        model->busy_for = value * MILLISECOND;
        model->busy_until = 0;
    } else if (strcmp(name, "busy_after_write_ms") == 0) {
        model->busy_after_write = value * MILLISECOND;
    } else if (!model->kind->control(model, name, value)) {
        return false;
    }
    settle(model);
    return true;
}

unsigned long model_stored_writes(const struct model *model)
{
    return model->stored_writes;
}

usec_t model_away_until(const struct model *model)
{
    return model->away_until;
}
