/* The fixture's plant with a map on unit 2. */
#pragma once

#include "fixture.h"

#include <mbgate/base/memory.h>

#include <string.h>

#define MAP 2
#define HEADER "address,tag,type,scale,stale\n"
#define WORDS(...) (const uint16_t[]){__VA_ARGS__}, COUNT_OF(((const uint16_t[]){__VA_ARGS__}))

/* The messages about a map with these keys, each on a line. The file is "MAP". Static. */
const char *judge_map(const char *text, const char *keys);
/* `config` is NULL for the standard one. */
void load_map(const char *config, const char *text);

/* The values read, as "1 2 -3" with signed words, or "exception 0B". Static. */
const char *reply_text(unsigned count);
const char *read_values(unsigned unit, enum space space, unsigned address, unsigned count);
#define assert_reads(address, count, expected) \
    assert_string_equal(read_values(MAP, SPACE_HOLDING, address, count), expected)
#define assert_logged(text) assert_non_null(strstr(world->log, text))

/* These wait for the outcome. */
int write_words(unsigned unit, unsigned address, const uint16_t *words, size_t count);
int mask_word(unsigned unit, unsigned address, unsigned and_mask, unsigned or_mask);
const char *exchange(unsigned unit, unsigned address, const uint16_t *words, size_t count,
                     unsigned read_address, unsigned read_count);
