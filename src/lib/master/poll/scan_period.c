#include "scan_period.h"

#include <stdlib.h>

#define PAUSE_WITHIN_SCAN (20 * MILLISECOND)
#define LONGEST_SCAN (50 * MILLISECOND)
#define LONGEST_PERIOD (2 * MINUTE)
/* How long clients that have stopped are still served. */
#define LINGER (3 * SECOND)

#define LEAST_TOLERANCE (20 * MILLISECOND)
#define MOST_TOLERANCE (250 * MILLISECOND)
#define FIRST_JITTER (4 * MILLISECOND)
#define LEAST_MARGIN (2 * MILLISECOND)
#define SAMPLES_MAX 16
/* A scan on time earns one, and a stray one costs two. */
#define TRUST_MAX 5

static void start_over(struct rhythm *rhythm, usec_t at, usec_t interval, int trust)
{
    rhythm->period = interval;
    rhythm->jitter = FIRST_JITTER;
    rhythm->expected = at + interval;
    rhythm->samples = 1;
    rhythm->trust = trust;
}

static void learn(struct rhythm *rhythm, usec_t at, usec_t interval)
{
    usec_t tolerance = usec_min(usec_max(rhythm->period / 8, LEAST_TOLERANCE), MOST_TOLERANCE);
    /* Against the nearest expected scan, since some may have been left out. */
    usec_t skipped = usec_max(at - rhythm->expected + rhythm->period / 2, 0) / rhythm->period;
    usec_t expected = rhythm->expected + skipped * rhythm->period;
    usec_t late = at - expected;
    bool on_time = llabs(late) <= tolerance;
    bool in_step = llabs(interval - rhythm->period) <= tolerance;
    if (in_step) {
        rhythm->samples += rhythm->samples < SAMPLES_MAX;
        rhythm->jitter += (llabs(interval - rhythm->period) - rhythm->jitter) / 8;
        rhythm->period += (interval - rhythm->period) / (usec_t)rhythm->samples;
    }
    rhythm->trust += in_step || (on_time && !skipped) ? rhythm->trust < TRUST_MAX : -2;
    /* A busy host delays requests and never hastens them, so an early one says more. */
    if (on_time)
        rhythm->expected = expected + (late < 0 ? late : late / 4) + rhythm->period;
    else
        rhythm->expected = (in_step || skipped || late < 0 ? at : expected) + rhythm->period;
    /* Between scans that are far apart, spare polls would be of no use: go on guessing. */
    if (rhythm->trust <= 0)
        start_over(rhythm, at, interval, interval > LINGER);
}

bool rhythm_note(struct rhythm *rhythm, usec_t at)
{
    if (at < rhythm->asked_at)
        return false;
    usec_t interval = at - rhythm->scan_at;
    bool unbroken = at - rhythm->asked_at < PAUSE_WITHIN_SCAN;
    bool first = !rhythm->scan_at || interval > LONGEST_PERIOD;
    rhythm->asked_at = at;
    if (!first && unbroken && interval < LONGEST_SCAN)
        return false;
    rhythm->scan_at = at;
    if (first)
        start_over(rhythm, at, 0, 0);
    else if (unbroken || !rhythm->period)
        start_over(rhythm, at, interval, !unbroken);
    else
        learn(rhythm, at, interval);
    return true;
}

usec_t rhythm_margin(const struct rhythm *rhythm)
{
    /* While there are few samples, the period itself is uncertain. */
    return LEAST_MARGIN + 2 * rhythm->jitter + 2 * FIRST_JITTER / (usec_t)rhythm->samples;
}

usec_t rhythm_end(const struct rhythm *rhythm)
{
    return rhythm->asked_at + LINGER + (rhythm->trust > 0 ? rhythm->period : 0);
}

bool rhythm_is_alive(const struct rhythm *rhythm, usec_t now)
{
    return rhythm->period && now < rhythm_end(rhythm);
}

bool rhythm_is_steady(const struct rhythm *rhythm, usec_t now)
{
    return rhythm->trust > 0 && rhythm_is_alive(rhythm, now) &&
           2 * rhythm_margin(rhythm) < rhythm->period;
}
