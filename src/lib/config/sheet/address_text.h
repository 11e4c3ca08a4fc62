/* An address cell taken apart. What it means is for address.c to say. */
#pragma once

#include <mbgate/modbus/span.h>

enum notation {
    NOTATION_DECIMAL,  /* 256, 40001 */
    NOTATION_HEX,      /* 0100h, 0x010A */
    NOTATION_ZERO_X,   /* 0x0100: hexadecimal, or a coil */
    NOTATION_PREFIXED, /* HR1, 4x0001 */
    NOTATION_SOURCE,   /* holding:256, as in the map */
};

struct address_text {
    enum notation notation;
    enum space space;      /* that a prefix names */
    unsigned digits;       /* with leading zeros */
    unsigned decimal, hex; /* the digits read either way */
    unsigned count;        /* of a range such as 12-19; else 0 */
    int bit;               /* negative if there is none */
    unsigned width;        /* of a field such as 12:4-7; else 0 */
    bool bit_could_be_fraction;
};

/* `hex_column`: the header says that plain digits are hexadecimal. */
bool address_text_parse(const char *text, bool hex_column, struct address_text *address);
/* "3", or a field with its ends in either order: "4-7", "7..4". */
bool address_text_parse_bits(const char *text, struct address_text *address);
/* The table that the first of five or six digits names; SPACE_NONE for any other address. */
enum space address_text_reference_table(const struct address_text *address);
