/* A device as the rest of the gateway sees it: values, health, and a way to ask for things. */
#pragma once

#include <mbgate/master/bus/work.h>
#include <mbgate/master/health/health.h>
#include <mbgate/master/write/writer.h>
#include <mbgate/model/points/sample.h>

struct device;

const struct device_settings *device_settings(const struct device *device);
/* Both are up to date as of the call, and valid until the loop runs again. */
const struct device_status *device_status(struct device *device);
const struct image *device_image(struct device *device);
struct sample device_sample(struct device *device, const struct point *point);
/* Likewise for a client, whose demand the polls then follow. `span` has offsets in the block. */
const struct image *device_image_for(struct device *device, struct span span, usec_t asked_at);
void device_note_demand(struct device *device, const struct point *point, usec_t asked_at);
/* The age of its oldest measurement, or NEVER if one was never read. */
usec_t device_age(struct device *device);
/* Whether the point is a fresh, active alarm. If so, `text` says what is wrong. */
bool device_alarm_text(struct device *device, const struct point *point, char *text, size_t size);

void device_write(struct device *device, const struct write_request *request,
                  struct ticket *ticket);
/* See writer_take_action(). */
void device_take_action(struct device *device, const struct point *point, const char *value,
                        struct action_ticket *ticket);
/* For checks and questions. Writes go through the two calls above. */
struct writer *device_writer(const struct device *device);

/* Polled addresses come from the cache at once; others are fetched, taking turns with the polls. */
void device_read_view(struct device *device, struct span span, enum quality tolerated,
                      usec_t asked_at, struct ticket *ticket);
