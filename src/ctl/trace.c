#include "ctl.h"
#include "pcap.h"

#include <mbgate/base/text.h>

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#define BYTES_MAX 4096
#define VALUES_SHOWN 12

static size_t bytes_at(const json_t *record, const char *key, uint8_t *out, size_t size)
{
    const char *hex = text_at(record, key);
    size_t length = 0;
    for (; length < size && hex[0] && hex[1]; hex += 2)
        out[length++] = (uint8_t)strtoul((char[]){hex[0], hex[1], '\0'}, NULL, 16);
    return length;
}

static struct phrase describe_values(const json_t *record)
{
    const json_t *values = json_object_get(record, "values");
    struct phrase phrase = {""};
    for (size_t i = 0; i < json_array_size(values) && i < VALUES_SHOWN; i++)
        text_append(phrase.text, sizeof phrase.text, "%s %.0f", i ? "" : ":",
                    json_number_value(json_array_get(values, i)));
    if (json_array_size(values) > VALUES_SHOWN)
        text_append(phrase.text, sizeof phrase.text, " ...");
    return phrase;
}

static struct phrase describe_addresses(const json_t *record, const char *first_key,
                                        const char *count_key)
{
    double first = number_at(record, first_key);
    double count = number_at(record, count_key);
    return count > 1 ? phrase_of("%.0f-%.0f", first, first + count - 1) : phrase_of("%.0f", first);
}

static struct phrase describe_request(const json_t *record)
{
    struct phrase phrase =
        phrase_of("> unit %.0f FC%.0f", number_at(record, "unit"), number_at(record, "function"));
    if (json_object_get(record, "address"))
        text_append(phrase.text, sizeof phrase.text, " %s %s %s%s",
                    flag_at(record, "writes") ? "WRITE" : "read", text_at(record, "space"),
                    describe_addresses(record, "address", "count").text,
                    describe_values(record).text);
    if (json_object_get(record, "kept_bits"))
        text_append(phrase.text, sizeof phrase.text, ", keeping the bits 0x%04X",
                    (unsigned)number_at(record, "kept_bits"));
    if (json_object_get(record, "read_address"))
        text_append(phrase.text, sizeof phrase.text, ", then read %s",
                    describe_addresses(record, "read_address", "read_count").text);
    return phrase;
}

static struct phrase describe_record(const json_t *record)
{
    if (text_is(record, "kind", "request"))
        return describe_request(record);
    if (text_is(record, "kind", "stray"))
        return phrase_of("? bytes that nobody asked for");
    struct phrase result = phrase_of("%s", text_at(record, "result"));
    if (json_object_get(record, "exception"))
        result = phrase_of("exception %02X (%s)", (unsigned)number_at(record, "exception"),
                           text_at(record, "meaning"));
    return phrase_of("%c unit %.0f %s after %.1f ms%s", text_is(record, "result", "ok") ? '<' : '!',
                     number_at(record, "unit"), result.text, 1000 * number_at(record, "duration"),
                     describe_values(record).text);
}

/* ASCII frames read best as they are; anything else is shown in hex. */
static void print_bytes(const json_t *record)
{
    uint8_t bytes[BYTES_MAX];
    size_t length = bytes_at(record, "bytes", bytes, sizeof bytes);
    bool as_text = text_is(record, "framing", "ascii") && json_object_get(record, "pdu");
    if (length == 0)
        return;
    printf("%*s", as_text ? 16 : 15, "");
    for (size_t i = 0; i < length; i++) {
        if (!as_text)
            printf(" %02X", bytes[i]);
        else if (bytes[i] > ' ' && bytes[i] <= '~')
            putchar(bytes[i]);
    }
    putchar('\n');
}

static void print_record(const struct ctl_call *call)
{
    if (call->options->json) {
        puts(call->line);
    } else if (!text_is(call->answer, "kind", "dropped")) {
        print_line(stdout, "%s  %s", time_of_day(number_at(call->answer, "time")).text,
                   describe_record(call->answer).text);
        print_bytes(call->answer);
    }
}

static bool capture(struct pcap *pcap, const json_t *record)
{
    double time = number_at(record, "time");
    struct frame frame = {(uint16_t)(uint64_t)number_at(record, "exchange"),
                          (uint8_t)number_at(record, "unit")};
    frame.pdu.length = (uint16_t)bytes_at(record, "pdu", frame.pdu.bytes, sizeof frame.pdu.bytes);
    if (frame.pdu.length)
        return pcap_add_frame(pcap, time, !text_is(record, "kind", "request"), &frame);
    uint8_t bytes[BYTES_MAX];
    size_t length = bytes_at(record, "bytes", bytes, sizeof bytes);
    return length == 0 || pcap_add_noise(pcap, time, bytes, length);
}

static void fail_capture(struct ctl_call *call)
{
    if (!call->status && !(stop_requested() && errno == EINTR))
        call->status = fail(call->options, EX_IOERR, "cannot write %s: %s", call->options->pcap,
                            strerror(errno));
}

static void follow(struct ctl_call *call, struct pcap *pcap)
{
    const struct options *options = call->options;
    for (uint64_t frames = 0; (!options->count || frames < options->count) && call_next(call);) {
        /* Not before the first frame: a mistyped line must not cost an earlier capture. */
        bool opened = !options->pcap || pcap->file || pcap_open(pcap, options->pcap);
        if (!opened || (pcap->file && !capture(pcap, call->answer))) {
            fail_capture(call);
            return;
        }
        if (pcap->file != stdout)
            print_record(call);
        if (ferror(stdout))
            return;
        if (!text_is(call->answer, "kind", "dropped")) {
            frames++;
            continue;
        }
        fflush(stdout);
        fprintf(stderr, "mbgatectl: %.0f frames were dropped here, as the output was too slow\n",
                number_at(call->answer, "frames"));
    }
}

int run_trace(const struct options *options)
{
    struct pcap pcap = {0};
    stop_gently(options->seconds);
    json_t *request = json_pack("{s:s, s:s}", "command", "trace", "line", options->arguments[0]);
    struct ctl_call call = call_open(options, request, NEVER);
    follow(&call, &pcap);
    bool nothing_came = options->pcap && !pcap.file && !call.status;
    if (nothing_came && !pcap_open(&pcap, options->pcap))
        fail_capture(&call);
    if (!pcap_close(&pcap))
        fail_capture(&call);
    return call_close(&call);
}
