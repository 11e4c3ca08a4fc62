#include <mbgate/admin/state/emit.h>

#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>

#include <inttypes.h>
#include <stdio_ext.h>
#include <string.h>

#define TEXT_SIZE 2048

void emit_start(struct emitter *json)
{
    json->out = required(open_memstream(&json->bytes, &json->length));
    __fsetlocking(json->out, FSETLOCKING_BYCALLER);
}

void emit_finish(struct emitter *json)
{
    fclose(json->out);
    json->out = NULL;
    required(json->bytes);
}

void write_quoted(FILE *out, const char *text)
{
    char printable[TEXT_SIZE];
    text_copy(printable, sizeof printable, text);
    text_make_printable(printable);
    fputc('"', out);
    for (const char *at = printable; *at;) {
        at += fwrite(at, 1, strcspn(at, "\"\\"), out);
        if (*at)
            fprintf(out, "\\%c", *at++);
    }
    fputc('"', out);
}

void write_seconds(FILE *out, usec_t time)
{
    time = usec_max(time, 0);
    fprintf(out, "%" PRId64 ".%06" PRId64, time / SECOND, time % SECOND);
}

static FILE *begin_value(struct emitter *json, const char *key)
{
    if (json->follows_value)
        fputc(',', json->out);
    if (key)
        fprintf(json->out, "\"%s\":", key);
    json->follows_value = true;
    return json->out;
}

void emit_open(struct emitter *json, const char *key, char bracket)
{
    fputc(bracket, begin_value(json, key));
    json->follows_value = false;
}

void emit_close(struct emitter *json, char bracket)
{
    fputc(bracket, json->out);
    json->follows_value = true;
}

void emit_end_line(struct emitter *json)
{
    fputs("}\n", json->out);
    json->follows_value = false;
}

void emit_literal(struct emitter *json, const char *key, const char *literal)
{
    fputs(literal, begin_value(json, key));
}

void emit_string(struct emitter *json, const char *key, const char *text)
{
    write_quoted(begin_value(json, key), text);
}

void emit_text(struct emitter *json, const char *key, const char *text)
{
    if (text && text[0])
        emit_string(json, key, text);
    else
        emit_literal(json, key, "null");
}

void emit_count(struct emitter *json, const char *key, uint64_t count)
{
    fprintf(begin_value(json, key), "%" PRIu64, count);
}

void emit_flag(struct emitter *json, const char *key, bool flag)
{
    emit_literal(json, key, flag ? "true" : "false");
}

void emit_seconds(struct emitter *json, const char *key, usec_t time)
{
    if (time == NEVER)
        emit_literal(json, key, "null");
    else
        write_seconds(begin_value(json, key), time);
}

/* Most JSON readers would round a 64-bit integer, so it travels as a string. */
void emit_value(struct emitter *json, const char *key, const struct sample *sample)
{
    enum type type = sample->point->type;
    if (type == TYPE_TEXT || type == TYPE_U64 || type == TYPE_I64)
        emit_string(json, key, sample->text);
    else
        emit_literal(json, key, sample->text);
}

void emit_hex(struct emitter *json, const char *key, const uint8_t *bytes, size_t length)
{
    static const char digits[] = "0123456789ABCDEF";
    FILE *out = begin_value(json, key);
    fputc('"', out);
    for (size_t i = 0; i < length; i++) {
        fputc(digits[bytes[i] >> 4], out);
        fputc(digits[bytes[i] & 0xF], out);
    }
    fputc('"', out);
}
