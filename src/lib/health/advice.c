/* What to check when a station does not answer. */
#include <mbgate/base/text.h>
#include <mbgate/health/health.h>

#include <stdio.h>

void explain_offline(const struct station *station, char *out, size_t size)
{
    const struct station_status *status = station_status(station);
    const struct station_rules *rules = station_rules(station);
    const struct line_status *line = line_status(station_line(station));
    if (!line->down && line->late_reply.unit == rules->unit &&
        line->late_reply.at > status->answered_at &&
        station_now(station) - line->late_reply.at < MINUTE) {
        snprintf(out, size, "it answers, but later than timeout_ms (%u) allows: raise that",
                 (unsigned)(rules->timeout / MILLISECOND));
        return;
    }
    switch (status->telling_failure) {
    case RESULT_LINK_LOST:
        text_copy(out, size, line->reason);
        break;
    case RESULT_TIMEOUT:
        snprintf(out, size, "no reply at all: check the wiring, its address (%u) and its power",
                 rules->unit);
        break;
    case RESULT_EXCEPTION:
        snprintf(out, size,
                 "the gateway in front of it gets no reply: check the wiring behind it, "
                 "the address (%u) and the power",
                 rules->unit);
        break;
    case RESULT_WRONG_UNIT:
    case RESULT_WRONG_FUNCTION:
    case RESULT_WRONG_ECHO:
        snprintf(out, size,
                 "replies do not match the requests: check for a second master, and for "
                 "two devices with one address");
        break;
    default:
        snprintf(out, size,
                 "checksum errors or garbled replies: check the baud rate, parity, "
                 "framing and termination");
    }
}
