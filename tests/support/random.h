/* Seeded, and the same on every machine (SplitMix64). */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>

static inline uint64_t random_next(uint64_t *state)
{
    uint64_t z = *state += 0x9E3779B97F4A7C15;
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9;
    z = (z ^ z >> 27) * 0x94D049BB133111EB;
    return z ^ z >> 31;
}

/* Both ends included. */
static inline int random_between(uint64_t *state, int low, int high)
{
    if (high <= low)
        return low;
    return low + (int)(random_next(state) % (uint64_t)(high - low + 1));
}

static inline bool random_percent(uint64_t *state, int percent)
{
    return random_between(state, 1, 100) <= percent;
}

/* MBGATE_SEED replays a failure, or explores further. */
static inline uint64_t chosen_seed(uint64_t fallback)
{
    const char *text = getenv("MBGATE_SEED");
    return text ? strtoull(text, NULL, 10) : fallback;
}
