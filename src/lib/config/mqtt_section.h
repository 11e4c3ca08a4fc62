/* The group `mqtt`. */
#pragma once

#include "reader.h"

/* From server_section.c. The publisher needs this group too. */
void read_control(struct reader *root, struct settings *settings);

void read_mqtt(struct reader *root, struct settings *settings);
/* Against the devices, which the publisher does not read. */
void check_mqtt_tags(struct reader *root, const struct settings *settings);
