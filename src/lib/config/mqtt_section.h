/* The group `mqtt`. */
#pragma once

#include "reader.h"

/* From server_section.c. The publisher needs this group too. */
void read_control(struct reader *root, struct settings *settings);

void read_mqtt(struct reader *root, struct settings *settings);
/* Once the devices have been read. */
void check_mqtt_tags(struct reader *root, const struct settings *settings);
