/* Numbers as bit patterns and as words. */
#include <mbgate/model/points/point.h>

#include <math.h>

static const struct type_facts {
    const char *name;
    unsigned words;
    double lowest, beyond; /* of an integer; `beyond` is one past the highest */
} forms[] = {
    [TYPE_U16] = {"u16", 1, 0, 0x1p16}, [TYPE_I16] = {"i16", 1, -0x1p15, 0x1p15},
    [TYPE_U32] = {"u32", 2, 0, 0x1p32}, [TYPE_I32] = {"i32", 2, -0x1p31, 0x1p31},
    [TYPE_U64] = {"u64", 4, 0, 0x1p64}, [TYPE_I64] = {"i64", 4, -0x1p63, 0x1p63},
    [TYPE_F32] = {"f32", 2, 0, 0},      [TYPE_F64] = {"f64", 4, 0, 0},
    [TYPE_BOOL] = {"bool", 1, 0, 2},    [TYPE_TEXT] = {"text", 0, 0, 0},
};

unsigned type_words(enum type type)
{
    return forms[type].words;
}

const char *type_name(enum type type)
{
    return forms[type].name;
}

bool type_is_float(enum type type)
{
    return type == TYPE_F32 || type == TYPE_F64;
}

union f32 {
    float number;
    uint32_t bits;
};

union f64 {
    double number;
    uint64_t bits;
};

double value_to_number(enum type type, value_t value)
{
    switch (type) {
    case TYPE_I16:
        return (int16_t)value;
    case TYPE_I32:
        return (int32_t)value;
    case TYPE_I64:
        return (double)(int64_t)value;
    case TYPE_F32:
        return (union f32){.bits = (uint32_t)value}.number;
    case TYPE_F64:
        return (union f64){.bits = value}.number;
    default:
        return (double)value;
    }
}

bool value_from_number(enum type type, double number, value_t *value)
{
    if (type_is_float(type)) {
        *value = type == TYPE_F32 ? (union f32){.number = (float)number}.bits
                                  : (union f64){.number = number}.bits;
        return true;
    }
    const struct type_facts *form = &forms[type];
    number = round(number);
    if (!(number >= form->lowest && number < form->beyond))
        return false;
    *value = number < 0 ? (value_t)(int64_t)number : (value_t)number;
    if (form->words < 4)
        *value &= ((value_t)1 << 16 * form->words) - 1;
    return true;
}

value_t value_from_words(const uint16_t *words, unsigned count, bool swap_words, bool swap_bytes)
{
    value_t value = 0;
    for (unsigned i = 0; i < count; i++) {
        uint16_t word = words[swap_words ? count - 1 - i : i];
        value = value << 16 | (swap_bytes ? __builtin_bswap16(word) : word);
    }
    return value;
}

void value_to_words(value_t value, unsigned count, bool swap_words, bool swap_bytes,
                    uint16_t *words)
{
    for (unsigned i = 0; i < count; i++, value >>= 16) {
        uint16_t word = (uint16_t)value;
        words[swap_words ? i : count - 1 - i] = swap_bytes ? __builtin_bswap16(word) : word;
    }
}
