/* The key `quirks` of a device or a route. */
#include "sections.h"

#include <mbgate/base/text.h>

#include <strings.h>

unsigned read_quirks(struct reader *reader, const struct line_settings *line)
{
    unsigned quirks = 0;
    const config_setting_t *list = read_setting(reader, "quirks");
    for (unsigned i = 0; i < list_length(list); i++) {
        const config_setting_t *place = list_element(list, i);
        const char *name = list_text(reader, list, i);
        unsigned quirk = 0;
        char known[80] = "";
        for (unsigned bit = 0; name && quirk_names[bit]; bit++) {
            quirk |= strcasecmp(name, quirk_names[bit]) == 0 ? 1U << bit : 0;
            text_append(known, sizeof known, "%s\"%s\"", bit ? ", " : "", quirk_names[bit]);
        }
        if (name && !quirk)
            setting_error(reader, place, "unknown quirk \"%.60s\"; the quirks are %s", name, known);
        else if (quirk & ~QUIRK_UNIT_ID && line && line->framing != FRAMING_MBAP)
            setting_error(reader, place, "the quirk \"%s\" belongs to mbap framing; remove it",
                          name);
        else
            quirks |= quirk;
    }
    return quirks;
}
