#include "row.h"

#include <assert.h>
#include <stdarg.h>

void add_note(struct export_notes *notes, const char *format, ...)
{
    assert(notes->count < EXPORT_NOTES_MAX);
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(notes->lines[notes->count++], sizeof *notes->lines, format, arguments);
    va_end(arguments);
}
