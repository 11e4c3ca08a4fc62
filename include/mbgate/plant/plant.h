/* All lines and devices of one configuration, and the change from one to the next. */
#pragma once

#include <mbgate/master/route/relay.h>
#include <mbgate/plant/device.h>

struct plant *plant_create(struct clock *clock, transport_factory *create_transport, void *context);
/* Writes that have not ended get exception 0B. */
void plant_destroy(struct plant *plant);

/*
 * Holds the settings. Unchanged lines and devices carry on; the others finish a write that is under
 * way and go. Device pointers from before the call are void.
 */
void plant_apply(struct plant *plant, struct settings *settings);
/*
 * The same in two steps. The first takes long, and may run in a thread. It returns NULL if
 * memory_has_room() says no. `old` must be the plant's settings until the second step, which is
 * short and destroys the change.
 */
struct plant_change *plant_change_create(const struct settings *old, struct settings *next);
void plant_apply_change(struct plant *plant, struct plant_change *change);
/* For a change that is not applied. Call it before its settings go. Takes NULL. */
void plant_change_destroy(struct plant_change *change);

/* Stops polling and taking requests. Follow with plant_destroy() once it is no longer writing. */
void plant_wind_down(struct plant *plant);
bool plant_is_writing(const struct plant *plant);
void plant_hold(struct plant *plant, const struct write_hold *hold);

const struct settings *plant_settings(const struct plant *plant);
/* Likewise, for a caller who will call settings_release(). */
struct settings *plant_hold_settings(const struct plant *plant);
struct clock *plant_clock(const struct plant *plant);
struct history *plant_history(const struct plant *plant);
usec_t plant_uptime(const struct plant *plant);
/* By their index in the settings. */
struct device *plant_device(const struct plant *plant, size_t index);
struct line *plant_line(const struct plant *plant, size_t index);
/* For a route of the present settings. NULL until a client has used its slave. */
struct relay *plant_relay(const struct plant *plant, const struct route_settings *route);
void plant_pass(struct plant *plant, const struct routed_request *routed, struct ticket *ticket);
/* NULL if there is none. */
struct device *plant_find_device(const struct plant *plant, const char *name);
size_t plant_answering_count(const struct plant *plant);

/* The name of a line whose scheduler has stopped making progress, or NULL. */
const char *plant_stalled_line(const struct plant *plant);
/* Sees the traffic of all lines. A zeroed tap ends that. */
void plant_set_tap(struct plant *plant, struct line_tap tap);
/* `changed` is called from the loop when a device's values or state may have. NULL ends that. */
void plant_watch(struct plant *plant, void (*changed)(void *owner, struct device *device),
                 void *owner);
/* Logs a write that was refused before it reached any device. */
void plant_log_stray_write(struct plant *plant, const char *client, const char *target,
                           const char *value, enum exception code, const char *reason);
