/* Which reads the clients use. It is on the path of every request, so most calls end at once. */
#include "internal.h"

#define NOTE_EVERY (4 * MILLISECOND)

static void note_span(struct poller *poller, struct span span, usec_t at)
{
    EACH_READ (read, &poller->plan)
        if (read->rate != RATE_IDENTITY && span_overlaps(read->span, span) &&
            rhythm_note(&read->rhythm, at))
            work_wake(&poller->work);
}

static bool is_news(struct poller *poller, struct span span, bool in_table, usec_t at)
{
    uint64_t key = (uint64_t)in_table << 40 | (uint64_t)span.space << 32 |
                   (uint32_t)span.count << 16 | span.address;
    struct noted *noted = &poller->noted[(key * 0x9E3779B97F4A7C15U >> 32) % NOTED_MAX];
    if (noted->key == key && at < noted->until)
        return false;
    *noted = (struct noted){key, at + NOTE_EVERY};
    return true;
}

void poller_note_view(struct poller *poller, struct span span, usec_t at)
{
    if (is_news(poller, span, false, at))
        note_span(poller, span, at);
}

void poller_note_point(struct poller *poller, const struct point *point, usec_t at)
{
    if (point_is_polled(point))
        note_span(poller, point->source, at);
}

void poller_note_table(struct poller *poller, struct span span, usec_t at)
{
    if (!is_news(poller, span, true, at))
        return;
    const struct point *last = NULL;
    for (unsigned offset = span.address; offset < span_end(span); offset++) {
        const struct point *point = image_point_at(&poller->image, offset);
        if (point && point != last && (!space_has_bits(span.space) || point->type == TYPE_BOOL))
            poller_note_point(poller, point, at);
        last = point;
    }
}
