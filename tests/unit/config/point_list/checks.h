/* Loads lists from text, and compares the outcome with a line of text. */
#pragma once

#include "cmocka_all.h"

#include <mbgate/base/memory.h>
#include <mbgate/config/point_list/point_list.h>

/* For the lists that follow. Each LIST_TEST begins with the defaults. */
extern struct point_list_options options;
int reset_list(void **state);
#define LIST_TEST(test) cmocka_unit_test_setup_teardown(test, reset_list, reset_list)

/* Fails the test unless the list loads. The result lasts until the next list. */
const struct driver *load(const char *text);
/* `expected` is like "a@0 f32 holding:3, b@2 bool input:4.1". */
void expect_points(const char *text, const char *expected);
/* The list must give this many errors, and its messages must contain `fragment`. */
void expect_errors(const char *text, size_t count, const char *fragment);
/* The last list's messages, a line each. */
const char *messages(void);
void expect_message(const char *fragment);
/* The last list warned of this, and keeps it for the status. NULL: it warned of nothing. */
void expect_doubt(const char *fragment);

/* A list of one row at holding:0, with more headers and cells between semicolons. */
const char *row_list(const char *headers, const char *cells);
const struct point *point_of(const char *headers, const char *cells);
/* `expected` is "" for no value. */
void expect_reading(const struct point *point, uint64_t registers, const char *expected);
#define REFUSED UINT64_MAX
void expect_written(const struct point *point, const char *text, uint64_t registers);
