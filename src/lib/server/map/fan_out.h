/* One answer for a write that goes to several devices. */
#pragma once

#include <mbgate/plant/device.h>

/* One device's share of a request. */
struct part {
    struct device *device;
    struct write_request request;
};

/* False if a device would refuse its part. All of them are then logged as not sent. */
bool fan_out_check(const struct part *parts, size_t count, struct outcome *outcome);
/* The ticket is done once every part is. */
void fan_out(const struct part *parts, size_t count, struct ticket *ticket);
