/* What to check when a station does not answer. */
#include <mbgate/base/text.h>
#include <mbgate/master/health/health.h>

#include <stdio.h>

#define DEVICE_SERVER "the framing, and the serial device server's settings and wiring"

static void explain_near_miss(const struct station *station, char *out, size_t size)
{
    const struct near_miss *miss = &station_status(station)->near_miss;
    const struct station_rules *rules = station_rules(station);
    unsigned missing = miss->quirks & ~rules->quirks;
    snprintf(out, size, "replies do not match the requests");
    if (missing & QUIRK_TRANSACTION_ID)
        text_append(out, size, "; one had transaction id %u", miss->transaction);
    if (missing & QUIRK_LENGTH)
        text_append(out, size, "; one had a wrong length, %u, in its header", miss->length);
    if (missing & QUIRK_UNIT_ID)
        text_append(out, size,
                    "; one had unit id %u, so check its address (%u), and for a second master",
                    miss->unit, rules->unit);
    text_append(out, size, ". If the device always answers so, set quirks = [");
    const char *separator = "";
    for (unsigned bit = 0; quirk_names[bit]; bit++) {
        if ((missing | rules->quirks) & 1U << bit) {
            text_append(out, size, "%s \"%s\"", separator, quirk_names[bit]);
            separator = ",";
        }
    }
    text_append(out, size, " ];");
}

static const char *what_silence_means(const struct line_settings *line)
{
    if (line_is_serial(line))
        return "the wiring";
    return line->framing == FRAMING_MBAP ? "the port, whether it needs framing = \"rtu\""
                                         : DEVICE_SERVER;
}

static const char *what_garbage_means(const struct line_settings *line)
{
    if (line_is_serial(line))
        return "the baud rate, parity, framing and termination";
    return line->framing == FRAMING_MBAP
               ? "whether this port speaks Modbus/TCP, or needs framing = \"rtu\""
               : DEVICE_SERVER;
}

static void explain_failure(const struct station *station, char *out, size_t size)
{
    const struct line_settings *line = line_settings(station_line(station));
    unsigned unit = station_rules(station)->unit;
    switch (station_status(station)->telling_failure) {
    case RESULT_TIMEOUT:
        snprintf(out, size, "no reply at all: check %s, its address (%u) and its power",
                 what_silence_means(line), unit);
        break;
    case RESULT_EXCEPTION:
        snprintf(out, size,
                 "the gateway in front of it gets no reply: check the wiring behind it, "
                 "the address (%u) and the power",
                 unit);
        break;
    case RESULT_WRONG_UNIT:
    case RESULT_WRONG_FUNCTION:
    case RESULT_WRONG_ECHO:
    case RESULT_AMBIGUOUS:
        snprintf(out, size,
                 "replies do not match the requests: check for a second master, and for "
                 "two devices with one address");
        break;
    default:
        snprintf(out, size, "%sgarbled replies: check %s",
                 line->framing == FRAMING_MBAP ? "" : "checksum errors or ",
                 what_garbage_means(line));
    }
}

bool explain_disturbance(const struct station *station, char *out, size_t size)
{
    const struct station_rules *rules = station_rules(station);
    const struct line_status *line = line_status(station_line(station));
    bool late = line->late_reply.unit == rules->unit && line->late_reply.at &&
                line->late_reply.at >= station_status(station)->answered_at &&
                station_now(station) - line->late_reply.at < MINUTE;
    if (line->down || !(line->other_master || late))
        return false;
    if (line->other_master)
        snprintf(out, size, "another master is on its line: remove it, or let it ask the gateway");
    else
        snprintf(out, size, "it answers, but later than timeout_ms (%u) allows: raise that",
                 (unsigned)(rules->timeout / MILLISECOND));
    return true;
}

void explain_offline(const struct station *station, char *out, size_t size)
{
    const struct station_status *status = station_status(station);
    const struct station_rules *rules = station_rules(station);
    const struct line_status *line = line_status(station_line(station));
    bool link_lost = status->telling_failure == RESULT_LINK_LOST;
    /* Another master's replies look like those of a device with a quirk. */
    if (!link_lost && !line->other_master && status->near_miss.quirks & ~rules->quirks)
        explain_near_miss(station, out, size);
    else if (explain_disturbance(station, out, size))
        return;
    else if (link_lost)
        text_copy(out, size, line->reason);
    else if (line->flaw[0] && !status->answered_at)
        text_copy(out, size, line->flaw);
    else
        explain_failure(station, out, size);
}
