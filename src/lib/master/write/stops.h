/* The stops that stand on a device, and what they mean for its other writes. */
#pragma once

#include "internal.h"

void stops_release(struct writer *writer);
/* Whether a stop stands, or shows as a fault. */
bool stops_are_outstanding(const struct writer *writer);
/* Whether a stop that the job carries stands already. */
bool stops_stand(const struct job *job);
bool item_is_stop(const struct writer *writer, const struct item *item);
/* Whether the job is one stop and nothing else. */
bool job_only_stops(const struct job *job);
/* Fails the outcome if a stop or the failsafe's hold forbids one of the items. */
void stops_bar(const struct writer *writer, const struct write_source *source,
               const struct item *items, size_t count, struct outcome *outcome);
/* Whether the job has to wait until an earlier stop has reached the device. */
bool stops_go_before(const struct job *job);
/* False once a newer start, or the end of the hold, has made a stop's further writes needless. */
bool stops_need(const struct job *job);
bool stops_were_just_tried(const struct job *job);
/* Whether the device is known to hold what a stop job would write. */
bool stops_are_confirmed(const struct job *job);
/* Whether a reading of this point shows if the job's stop has taken effect. */
bool stops_show_in(const struct job *job, const struct point *point);
/* For a job that only stops. By readings made since `since`; with 0, by any. */
bool stops_are_seen_off(const struct job *job, usec_t since);
bool stops_see_output_off(const struct job *job, uint8_t output);
/* Puts the bits of the stops that the job must not undo into a word that it has read. */
uint16_t stops_carry(const struct job *job, struct span at, uint16_t word);
void stops_note_asked(const struct job *job);
/* Ends the stops that a write undoes, if they are older than `source`. */
void stops_note_start(struct writer *writer, const struct item *item,
                      const struct write_source *source);
/* Returns whether it is a start whose read-back would show that the device has followed it. */
bool stops_note_sent(struct writer *writer, const struct item *item,
                     const struct write_source *source);
void stops_note_end(const struct job *job);
/* The device is back: what stands on it is due at once. */
void stops_hurry(struct writer *writer);
/* Ends the stops that need not stand any longer. Returns when one is next due, or NEVER. */
usec_t stops_review(struct writer *writer, usec_t now);
/* Gives the client, source, items and `is_retry` of a job for a stop that is due to be repeated.
 * False if none is. */
bool stops_find_due(struct writer *writer, usec_t now, struct job *repeat);
void stops_inherit(struct writer *heir, struct writer *writer);
