#include "receiver.h"

#include <string.h>

void receiver_begin(struct receiver *receiver, enum framing framing, unsigned quirks,
                    const struct frame *request, bool expect_echo)
{
    receiver->framing = framing;
    receiver->quirks = quirks;
    receiver->request = *request;
    receiver->sent_length = frame_encode(framing, request, receiver->sent);
    /* The confirmation of FC5 and FC6 is the request itself, so there the first copy is the echo.
     */
    receiver->needs_echo = expect_echo && pdu_confirms_by_echo(&request->pdu);
    receiver->heard_echo = false;
    receiver->length = receiver->discarded = 0;
    receiver->search = (struct reply_search){.result = RESULT_TIMEOUT};
}

static void drop(struct receiver *receiver, size_t count)
{
    receiver->length -= count;
    memmove(receiver->bytes, receiver->bytes + count, receiver->length);
}

/* False while the input cannot be judged, because an echo is missing or still arriving. */
static bool strip_echo(struct receiver *receiver)
{
    bool looks_like_reply = pdu_confirms_by_echo(&receiver->request.pdu);
    if (receiver->heard_echo || (looks_like_reply && !receiver->needs_echo))
        return true;
    const uint8_t *echo =
        memmem(receiver->bytes, receiver->length, receiver->sent, receiver->sent_length);
    if (!echo)
        return !receiver->needs_echo;
    size_t before = (size_t)(echo - receiver->bytes);
    receiver->discarded += before;
    drop(receiver, before + receiver->sent_length);
    receiver->heard_echo = true;
    return true;
}

bool receiver_add(struct receiver *receiver, const uint8_t *bytes, size_t length, struct pdu *reply)
{
    while (length > 0) {
        if (receiver->length == sizeof receiver->bytes) {
            receiver->discarded += receiver->length - FRAME_MAX;
            drop(receiver, receiver->length - FRAME_MAX);
        }
        size_t room = sizeof receiver->bytes - receiver->length;
        size_t taken = length < room ? length : room;
        memcpy(receiver->bytes + receiver->length, bytes, taken);
        receiver->length += taken;
        bytes += taken;
        length -= taken;

        receiver->search = (struct reply_search){.result = RESULT_NOISE};
        if (strip_echo(receiver))
            receiver->search =
                frame_find_reply(receiver->framing, receiver->quirks, &receiver->request,
                                 receiver->bytes, receiver->length, reply);
        if (result_is_reply(receiver->search.result)) {
            receiver->discarded += length;
            receiver->unread = length;
            return true;
        }
    }
    return false;
}
