#include "scan_period.h"

#include <stdlib.h>

#define PAUSE_WITHIN_SCAN (20 * MILLISECOND)
#define LONGEST_SCAN (50 * MILLISECOND)
#define LONGEST_PERIOD (2 * MINUTE)
/* The polls keep their pace for this long after the clients have stopped asking. */
#define LINGER (3 * SECOND)

#define LEAST_TOLERANCE (20 * MILLISECOND)
#define MOST_TOLERANCE (250 * MILLISECOND)
#define FIRST_JITTER (4 * MILLISECOND)
#define LEAST_MARGIN (2 * MILLISECOND)
#define SAMPLES_MAX 16
/* Trust rises by one for a scan that is on time, and falls by two for one that is not. */
#define TRUST_MAX 5

static void start_over(struct scan_period *scans, usec_t at, usec_t interval, int trust)
{
    scans->period = interval;
    scans->jitter = FIRST_JITTER;
    scans->expected = at + interval;
    scans->samples = 1;
    scans->trust = trust;
}

static void learn(struct scan_period *scans, usec_t at, usec_t interval)
{
    usec_t tolerance = usec_min(usec_max(scans->period / 8, LEAST_TOLERANCE), MOST_TOLERANCE);
    /* The client may have skipped scans, so compare with the nearest expected one. */
    usec_t skipped = usec_max(at - scans->expected + scans->period / 2, 0) / scans->period;
    usec_t expected = scans->expected + skipped * scans->period;
    usec_t late = at - expected;
    bool on_time = llabs(late) <= tolerance;
    bool in_step = llabs(interval - scans->period) <= tolerance;
    if (in_step) {
        scans->samples += scans->samples < SAMPLES_MAX;
        scans->jitter += (llabs(interval - scans->period) - scans->jitter) / 8;
        scans->period += (interval - scans->period) / (usec_t)scans->samples;
    }
    scans->trust += in_step || (on_time && !skipped) ? scans->trust < TRUST_MAX : -2;
    /* A busy host only ever delays requests. So follow an early scan fully, a late one partly. */
    if (on_time)
        scans->expected = expected + (late < 0 ? late : late / 4) + scans->period;
    else
        scans->expected = (in_step || skipped || late < 0 ? at : expected) + scans->period;
    /* Without trust, spare polls take over. They do not last from one slow scan to the next, so a
     * long interval is trusted at once. */
    if (scans->trust <= 0)
        start_over(scans, at, interval, interval > LINGER);
}

bool scan_period_note(struct scan_period *scans, usec_t at)
{
    if (at < scans->asked_at)
        return false;
    usec_t interval = at - scans->scan_at;
    bool unbroken = at - scans->asked_at < PAUSE_WITHIN_SCAN;
    bool first = !scans->scan_at || interval > LONGEST_PERIOD;
    scans->asked_at = at;
    if (!first && unbroken && interval < LONGEST_SCAN)
        return false;
    scans->scan_at = at;
    if (first)
        start_over(scans, at, 0, 0);
    else if (unbroken || !scans->period)
        start_over(scans, at, interval, !unbroken);
    else
        learn(scans, at, interval);
    return true;
}

usec_t scan_period_margin(const struct scan_period *scans)
{
    /* While there are few samples, the period itself is uncertain. */
    return LEAST_MARGIN + 2 * scans->jitter + 2 * FIRST_JITTER / (usec_t)scans->samples;
}

usec_t scan_period_end(const struct scan_period *scans)
{
    return scans->asked_at + LINGER + (scans->trust > 0 ? scans->period : 0);
}

bool scan_period_is_alive(const struct scan_period *scans, usec_t now)
{
    return scans->period && now < scan_period_end(scans);
}

bool scan_period_is_steady(const struct scan_period *scans, usec_t now)
{
    return scans->trust > 0 && scan_period_is_alive(scans, now) &&
           2 * scan_period_margin(scans) < scans->period;
}
