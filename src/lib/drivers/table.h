/*
 * The vocabulary of the register tables. A row starts with the point's offset in its block, which
 * never changes once released, and ends with its description and any further fields of the point.
 */
#pragma once

#include <mbgate/base/clock.h>
#include <mbgate/base/memory.h>
#include <mbgate/model/points/driver.h>

#include <math.h>

extern const struct driver smc_hrl, shimaden_pac46, sinclair, yamato_type_v, rk_ssa;

// clang-format off
#define COIL(address)            {SPACE_COIL, (address), 1}
#define HOLDING(address)         {SPACE_HOLDING, (address), 1}
#define INPUT(address)           {SPACE_INPUT, (address), 1}
#define COILS(first, last)       {SPACE_COIL, (first), (last) - (first) + 1}
#define HOLDINGS(first, last)    {SPACE_HOLDING, (first), (last) - (first) + 1}
#define INPUTS(first, last)      {SPACE_INPUT, (first), (last) - (first) + 1}
#define NO_SOURCE                {SPACE_NONE, 0, 0}

/* Units stay within ASCII, which every SCADA imports. */
#define CELSIUS "degC"

/* NOLINTBEGIN(bugprone-macro-parentheses): a source is a braced initializer */
#define POINT(at, label, form, from, ...) \
    {.offset = (at), .name = (label), .type = (form), .source = from, .description = __VA_ARGS__}
/* A physical quantity from a signed register. */
#define REAL(at, label, from, factor, unit, low, high, ...) \
    {.offset = (at), .name = (label), .type = TYPE_F32, .source = from, .raw = TYPE_I16, .scale = (factor), \
     .units = (unit), .min = (low), .max = (high), .description = __VA_ARGS__}
/* A whole status word, or a code. */
#define WORD(at, label, from, ...) \
    {.offset = (at), .name = (label), .type = TYPE_U16, .source = from, .description = __VA_ARGS__}
#define MODE(at, label, from, names, ...) \
    {.offset = (at), .name = (label), .type = TYPE_U16, .source = from, .choices = (names), .description = __VA_ARGS__}
/* A coil, or a register that is zero or not. */
#define FLAG(at, label, from, ...) \
    {.offset = (at), .name = (label), .type = TYPE_BOOL, .source = from, .description = __VA_ARGS__}
#define BIT(at, label, from, bit, ...) \
    {.offset = (at), .name = (label), .type = TYPE_BOOL, .source = from, .mask = 1U << (bit), .description = __VA_ARGS__}
#define COMMAND(at, label, to, ...) \
    {.offset = (at), .name = (label), .type = TYPE_BOOL, .source = to, .access = ACCESS_WRITE, .command = true, \
     .description = __VA_ARGS__}
/* NOLINTEND(bugprone-macro-parentheses) */

#define SLOW         .rate = RATE_SLOW
#define IDENTITY     .rate = RATE_IDENTITY
#define WRITABLE     .access = ACCESS_READ_WRITE
#define SETTING      WRITABLE, SLOW
/* For a device with one output. */
#define SWITCHES     .outputs = 1
#define WARNING      .alarm = ALARM_WARNING
#define FAULT        .alarm = ALARM_FAULT
#define RANGE(low, high) .min = (low), .max = (high)
#define NO_VALUE(code)   .no_values = (const value_t[]){(code)}, .no_value_count = 1
// clang-format on

static inline bool always(const struct readings *readings)
{
    (void)readings;
    return true;
}
