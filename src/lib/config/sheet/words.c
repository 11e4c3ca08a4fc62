#include <mbgate/config/sheet/words.h>

#include <mbgate/base/text.h>

#include <ctype.h>
#include <string.h>

struct word word_of(const char *text)
{
    struct word word = {""};
    for (size_t length = 0; *text && length + 1 < sizeof word.text; text++)
        if (*text & 0x80 || isalnum((unsigned char)*text))
            word.text[length++] = (char)tolower((unsigned char)*text);
    return word;
}

bool text_contains_any(const char *text, const char *list)
{
    struct word word = word_of(text);
    for (size_t length; *list; list += length + (list[length] == ' ')) {
        length = strcspn(list, " ");
        if (memmem(word.text, strlen(word.text), list, length))
            return true;
    }
    return false;
}

bool text_among(const char *text, const char *list)
{
    return list && word_listed(list, word_of(text).text);
}

bool is_blank(const char *text)
{
    return text[strspn(text, "-/")] == '\0' || strcasecmp(text, "n/a") == 0;
}

bool is_neutral(const char *text, char digit)
{
    if (is_blank(text) || text_among(text, "no false none"))
        return true;
    const char *rest = text + 1;
    if (*rest == '.' || *rest == ',')
        rest += 1 + strspn(rest + 1, "0");
    return text[0] == digit && *rest == '\0';
}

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

struct point_name name_of(const char *text)
{
    struct point_name name = {""};
    size_t length = 0;
    bool kept = true;
    for (const char *at = text; *at; at++) {
        bool after_gap = !kept && length > 0;
        if (!continues_character(*at))
            kept = belongs_in_name(at);
        if (kept && length + after_gap >= POINT_NAME_MAX) {
            while (continues_character(*at--))
                name.text[--length] = '\0';
            name.cut = true;
            break;
        }
        if (kept && after_gap)
            name.text[length++] = '_';
        if (kept)
            name.text[length++] = *at;
    }
    return name;
}

struct point_name name_with_address(const char *name, const char *address, unsigned rivals)
{
    struct point_name stem = name_of(name);
    struct point_name full = {""};
    char written[ADDRESS_IN_NAME_SIZE];
    char ending[sizeof full.text] = "";
    copy_whole_characters(written, sizeof written, address);
    text_append(ending, sizeof ending, "_%s", name_of(written).text);
    if (rivals)
        text_append(ending, sizeof ending, "_%u", rivals + 1);
    copy_whole_characters(full.text, sizeof full.text - strlen(ending),
                          stem.text[0] ? stem.text : "point");
    text_append(full.text, sizeof full.text, "%s", ending);
    return full;
}
