/* Replies that are on their way. A line sends them in order, each at its time. */
#pragma once

#include "plant.h"

enum ending {
    ENDING_NONE,
    ENDING_RESET,
    ENDING_UNPLUG,
};

struct reply {
    struct reply *next;
    struct connection *connection;
    struct sim_device *device;
    usec_t at; /* when the next piece is due */
    usec_t interval;
    size_t piece, sent, length;
    enum ending ending;
    bool excused; /* the master cannot know when it comes, so no timing rule hangs on it */
    uint8_t bytes[NOISE_MAX + FRAME_MAX + NOISE_MAX];
};

/* Copies the reply. It is lost if the line has too many waiting. */
void replies_add(struct sim_line *line, const struct reply *reply);
/* When the last waiting reply is complete, or 0. */
usec_t replies_end(const struct sim_line *line);
/* A reply that the master should still be waiting for at `now`, or NULL. */
const struct reply *replies_owed(const struct sim_line *line, usec_t now);
/* Frees the master from the timing rules that hang on past and waiting replies. */
void replies_excuse(struct sim_line *line);
void replies_drop(struct connection *connection);
/* The callback of a line's reply timer. */
void replies_send_due(void *line);
