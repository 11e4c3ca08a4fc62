/*
 * Writes JSON as it goes. jansson needs the whole tree first, and prints every number of a document
 * with one precision, which either spoils 23.4 or rounds an f64.
 */
#pragma once

#include <mbgate/model/points/sample.h>

#include <stdio.h>

struct emitter {
    FILE *out;
    bool follows_value;
    char *bytes;
    size_t length;
};

/* Starts a piece of output. After emit_finish() it lies in `bytes`, which the caller frees. */
void emit_start(struct emitter *json);
void emit_finish(struct emitter *json);

/* `key` is NULL in an array and at the top. `bracket` is one of {}[]. */
void emit_open(struct emitter *json, const char *key, char bracket);
void emit_close(struct emitter *json, char bracket);
/* Ends a top-level object and its line. */
void emit_end_line(struct emitter *json);

/* NULL and empty text give null. */
void emit_text(struct emitter *json, const char *key, const char *text);
/* Empty text stays a string. */
void emit_string(struct emitter *json, const char *key, const char *text);
void emit_literal(struct emitter *json, const char *key, const char *literal);
void emit_count(struct emitter *json, const char *key, uint64_t count);
void emit_flag(struct emitter *json, const char *key, bool flag);
/* NEVER gives null. */
void emit_seconds(struct emitter *json, const char *key, usec_t time);
void emit_value(struct emitter *json, const char *key, const struct sample *sample);
void emit_hex(struct emitter *json, const char *key, const uint8_t *bytes, size_t length);

/* Printable and in quotes, as both JSON and Prometheus's labels take it. */
void write_quoted(FILE *out, const char *text);
void write_seconds(FILE *out, usec_t time);
