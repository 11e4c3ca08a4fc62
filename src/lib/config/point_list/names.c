/* Names that will do as tags, and that no two points share. */
#include "loader.h"

#include <mbgate/base/text.h>

#include <ctype.h>
#include <string.h>

static bool continues_character(char byte)
{
    return (byte & 0xC0) == 0x80;
}

void copy_whole_characters(char *out, size_t size, const char *text)
{
    size_t length = strnlen(text, size - 1);
    while (length > 0 && continues_character(text[length]))
        length--;
    text_copy(out, length + 1, text);
}

/* Letters and digits of any script. Cells are UTF-8, whose bytes sort as its characters do. */
static bool belongs_in_name(const char *at)
{
    if (!(*at & 0x80))
        return isalnum((unsigned char)*at) || *at == '_' || *at == '-';
    if (strcmp(at, "\u00C0") < 0)
        return strncmp(at, "\u00B5", 2) == 0; /* Latin-1's signs, but for micro */
    bool is_symbol = strcmp(at, "\u2000") >= 0 && strcmp(at, "\u3040") < 0;
    return !is_symbol && strcmp(at, "\uE000") < 0 && strncmp(at, "\u00D7", 2) != 0 &&
           strncmp(at, "\u00F7", 2) != 0;
}

/* Each run of other characters becomes one "_", or nothing at either end. */
bool normalise_name(const char *text, char *name)
{
    size_t length = 0;
    bool kept = true;
    for (const char *at = text; *at; at++) {
        bool after_gap = !kept && length > 0;
        if (!continues_character(*at))
            kept = belongs_in_name(at);
        if (kept && length + after_gap >= POINT_NAME_MAX) {
            while (continues_character(*at)) {
                at--;
                length--;
            }
            name[length] = '\0';
            return false;
        }
        if (kept && after_gap)
            name[length++] = '_';
        if (kept)
            name[length++] = *at;
    }
    name[length] = '\0';
    return true;
}

/* A name that waits for its address is not yet anyone's. */
static bool is_taken(const struct loader *loader, const char *name)
{
    for (size_t i = 0; i < loader->count; i++)
        if (!loader->entries[i].needs_address && strcmp(loader->entries[i].name, name) == 0)
            return true;
    return false;
}

static void add_address(const struct loader *loader, struct entry *entry)
{
    char address[POINT_NAME_MAX + 1];
    char name[POINT_NAME_MAX + 1];
    normalise_name(entry->address, address);
    const char *stem = entry->name[0] ? entry->name : "point";
    unsigned rivals = 0;
    do {
        char ending[POINT_NAME_MAX + 1] = "";
        text_append(ending, sizeof ending, "_%s", address);
        if (rivals++)
            text_append(ending, sizeof ending, "_%u", rivals);
        copy_whole_characters(name, sizeof name - strlen(ending), stem);
        text_append(name, sizeof name, "%s", ending);
    } while (is_taken(loader, name));
    text_copy(entry->name, sizeof entry->name, name);
    entry->needs_address = false;
}

/* All who share a name lose it. If the first kept it, a row put in above would take over its tag.
 */
void make_names_unique(const struct loader *loader)
{
    struct entry *end = loader->entries + loader->count;
    for (struct entry *entry = loader->entries; entry < end; entry++)
        for (struct entry *other = loader->entries; other < entry; other++)
            if (strcmp(other->name, entry->name) == 0)
                other->needs_address = entry->needs_address = true;
    const struct entry *first = NULL;
    size_t count = 0;
    for (struct entry *entry = loader->entries; entry < end; entry++) {
        if (!entry->needs_address || !entry->sound)
            continue;
        add_address(loader, entry);
        first = count++ ? first : entry;
    }
    if (first)
        sheet_report(loader->sheet, SEVERITY_NOTE, first->row,
                     sheet_title(loader->sheet, COLUMN_NAME),
                     "%zu repeated, empty or overlong name%s given the address, as in \"%s\"; "
                     "--explain lists them",
                     count, count == 1 ? " was" : "s were", first->name);
}
