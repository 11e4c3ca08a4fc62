/* A run of addresses in one of a device's four Modbus tables. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* Each value is the function code that reads the table. */
enum space {
    SPACE_NONE = 0,
    SPACE_COIL = 1,
    SPACE_DISCRETE = 2,
    SPACE_HOLDING = 3,
    SPACE_INPUT = 4,
};

struct span {
    _Alignas(4) uint8_t space; /* so that a span fills one register, and is cheap to pass */
    uint16_t address;
    uint16_t count;
};

static inline bool space_has_bits(unsigned space)
{
    return space == SPACE_COIL || space == SPACE_DISCRETE;
}

static inline const char *space_name(unsigned space)
{
    static const char *const names[] = {"none", "coil", "discrete", "holding", "input"};
    return names[space];
}

/* The six-digit number by which many SCADA programs know an address. SPACE_NONE counts as holding.
 */
static inline unsigned reference_number(unsigned space, unsigned address)
{
    static const unsigned firsts[] = {400001, 1, 100001, 400001, 300001};
    return firsts[space] + address;
}

static inline struct span span_of(unsigned space, unsigned address, unsigned count)
{
    return (struct span){(uint8_t)space, (uint16_t)address, (uint16_t)count};
}

/* One past the last address. */
static inline unsigned span_end(struct span span)
{
    return (unsigned)span.address + span.count;
}

static inline bool span_overlaps(struct span a, struct span b)
{
    return a.space == b.space && a.address < span_end(b) && b.address < span_end(a);
}

static inline bool span_contains(struct span outer, struct span inner)
{
    return outer.space == inner.space && outer.address <= inner.address &&
           span_end(inner) <= span_end(outer);
}

/* From the first address of either to the last. They are in the same space. */
static inline struct span span_cover(struct span a, struct span b)
{
    unsigned first = a.address < b.address ? a.address : b.address;
    return span_of(a.space, first, (span_end(a) > span_end(b) ? span_end(a) : span_end(b)) - first);
}

static inline bool span_equal(struct span a, struct span b)
{
    return a.space == b.space && a.address == b.address && a.count == b.count;
}
