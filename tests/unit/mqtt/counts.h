/* Batches of one tag's changes, whose values and times count up. */
#pragma once

#include "batch.h"

static inline struct batch *batch_of_counts(int64_t number, value_t first, size_t count)
{
    static char name[] = "meter.count", units[] = "kWh";
    static struct tag tag = {name, units, .type = TYPE_U32};
    static struct change changes[BATCH_CHANGES_MAX];
    for (size_t i = 0; i < count; i++)
        changes[i] = (struct change){&tag, {(usec_t)(first + i) * SECOND, first + i}};
    return batch_pack(number, changes, count);
}
