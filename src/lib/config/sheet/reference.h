/* What address.c hands to reference.c. */
#pragma once

#include "address_text.h"
#include "reading.h"

#define FIVE_DIGITS 10000
#define SIX_DIGITS 100000

/* What the row says about its place. */
struct clues {
    unsigned column;
    const char *text;
    struct address_text written;
    enum space table; /* by the table or type column */
    bool is_bool, is_number;
    enum access access;
};

static inline bool holds_registers(enum space space)
{
    return space == SPACE_HOLDING || space == SPACE_INPUT;
}

bool count_from_one(const struct sheet *sheet, const struct clues *clues, unsigned number,
                    struct location *location);
/* Of five digits or more. */
bool resolve_reference(struct sheet *sheet, const struct clues *clues, struct location *location);
bool resolve_short_reference(const struct sheet *sheet, const struct clues *clues,
                             struct location *location);
