/* FNV-1a: it tells bytes apart that differ by accident. Stored checksums depend on it. */
#pragma once

#include <stddef.h>
#include <stdint.h>

static inline uint64_t hash_of(const uint8_t *bytes, size_t length)
{
    uint64_t hash = 0xCBF29CE484222325U;
    for (size_t i = 0; i < length; i++)
        hash = (hash ^ bytes[i]) * 0x100000001B3U;
    return hash;
}
