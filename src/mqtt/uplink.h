/* Keeps up the connection to the broker, and decides what goes next. */
#pragma once

#include "change_log.h"

struct uplink *uplink_create(struct event_base *base, struct clock *clock,
                             const struct mqtt_settings *settings, struct tag_set *set,
                             struct change_log *log);
/* False if a thread lives on. */
bool uplink_destroy(struct uplink *uplink);

/*
 * Call when the log has news. It may publish until that moment; past it, values are too old to go
 * as live. With 0, it publishes what is waiting, signs off and stays away.
 */
void uplink_work(struct uplink *uplink, usec_t until);
/* Call several times a second. */
void uplink_tick(struct uplink *uplink);
/* Whether it neither has a connection nor is making one. */
bool uplink_is_idle(const struct uplink *uplink);
/* The set's tags have been replaced. */
void uplink_tags_changed(struct uplink *uplink);
/* Sets all but the counts that the log keeps. */
void uplink_report(const struct uplink *uplink, struct publisher_report *report);
