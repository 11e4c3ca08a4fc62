/* Takes the plant to a safe state when the SCADA is lost. */
#pragma once

#include <mbgate/model/settings/failsafe.h>
#include <mbgate/plant/plant.h>

struct failsafe_status {
    enum failsafe_state state;
    uint64_t trips;
    uint16_t heartbeat;
    usec_t fed_at; /* NEVER if not since the start */
    size_t outstanding_count;
    const char *outstanding[FAILSAFE_ACTIONS_MAX]; /* tags, valid until the loop runs again */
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

/* These are only for its clients. */
void failsafe_hear_request(struct failsafe *failsafe);
void failsafe_hear_heartbeat(struct failsafe *failsafe, uint16_t value);
/* A client that waits for the gateway's answer is not silent by its own doing. In pairs. */
void failsafe_client_waits(struct failsafe *failsafe, bool waits);
