/* Takes the plant to a safe state when the SCADA is lost, and holds it there. */
#pragma once

#include <mbgate/model/settings/failsafe.h>
#include <mbgate/plant/plant.h>

/* Which action it is, in terms that outlast a reload and a restart. */
struct action_place {
    char tag[ACTION_TAG_SIZE];
    struct device_place device; /* zeroed if it is not known */
};

struct failsafe_status {
    enum failsafe_state state;
    uint64_t trips;
    bool latched;                     /* whether it is fed or not */
    uint16_t heartbeat, acknowledged; /* as last written */
    bool acknowledged_before_trip;    /* so that value does not end the latch */
    usec_t fed_at;                    /* NEVER if not since the start */
    size_t outstanding_count;
    const struct action_place *outstanding[FAILSAFE_ACTIONS_MAX]; /* until the loop runs again */
};

struct failsafe *failsafe_create(struct plant *plant);
/* May follow plant_destroy(). */
void failsafe_destroy(struct failsafe *failsafe);
/*
 * Carries on from an earlier process, unless `earlier` is NULL; call it before the first refresh.
 * `keep` then hears of each change that a later one must know.
 */
void failsafe_resume(struct failsafe *failsafe, const struct failsafe_status *earlier,
                     void (*keep)(void *owner, const struct failsafe_status *status), void *owner);
/* Must follow each plant_apply(). */
void failsafe_refresh(struct failsafe *failsafe);
struct failsafe_status failsafe_status(const struct failsafe *failsafe);

/* These two are only for its clients. */
void failsafe_hear_request(struct failsafe *failsafe, usec_t asked_at);
/* A client that waits for the gateway's answer is not silent by its own doing. In pairs. */
void failsafe_client_waits(struct failsafe *failsafe, bool waits);

/* Its registers in block 0, by whichever way they are written. */
bool failsafe_takes_writes_at(const struct failsafe *failsafe, unsigned address);
uint16_t failsafe_read(const struct failsafe *failsafe, unsigned address);
/* Fails the outcome if the request's client may not write that register. */
void failsafe_check_write(unsigned address, const struct write_request *request,
                          struct outcome *outcome);
void failsafe_write(struct failsafe *failsafe, unsigned address, uint16_t value,
                    const struct write_request *request);
