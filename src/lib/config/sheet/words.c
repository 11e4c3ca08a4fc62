#include <mbgate/config/sheet/words.h>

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

bool word_among(const struct word *word, const char *list)
{
    size_t length = strlen(word->text);
    for (const char *at = list; length && (at = strstr(at, word->text)) != NULL; at++)
        if ((at == list || at[-1] == ' ') && (at[length] == ' ' || at[length] == '\0'))
            return true;
    return false;
}

bool word_contains_any(const struct word *word, const char *list)
{
    for (size_t length; *list; list += length + (list[length] == ' ')) {
        length = strcspn(list, " ");
        if (memmem(word->text, strlen(word->text), list, length))
            return true;
    }
    return false;
}

bool text_among(const char *text, const char *list)
{
    struct word word = word_of(text);
    return word_among(&word, list);
}
