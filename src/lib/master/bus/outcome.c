#include <mbgate/master/bus/outcome.h>

static struct device_exception interpret(const struct driver *driver, uint8_t code)
{
    for (size_t i = 0; i < driver->exception_count; i++)
        if (driver->exceptions[i].code == code)
            return driver->exceptions[i];
    bool keeps_meaning = (code >= EXCEPTION_FUNCTION && code <= EXCEPTION_FAILURE) ||
                         code == EXCEPTION_BUSY || code == EXCEPTION_NO_PATH ||
                         code == EXCEPTION_NO_ANSWER;
    return (struct device_exception){code, keeps_meaning ? code : EXCEPTION_FAILURE,
                                     exception_text(code)};
}

void outcome_from_result(struct outcome *outcome, const struct driver *driver,
                         const struct exchange_result *result)
{
    if (outcome->code)
        return;
    if (result->result != RESULT_EXCEPTION) {
        outcome_fail(outcome, EXCEPTION_NO_ANSWER, "no valid answer from the device (%s)",
                     result_name(result->result));
        return;
    }
    struct device_exception exception = interpret(driver, result->reply.bytes[1]);
    outcome_fail(outcome, exception.standard, "the device refused it with its code %02X: %s",
                 exception.code, exception.text);
    outcome->device_code = exception.code;
}

void outcome_admit_sending(struct outcome *outcome)
{
    if (!exception_says_unsent(outcome->code))
        return;
    outcome->code = outcome->code == EXCEPTION_BUSY ? EXCEPTION_FAILURE : EXCEPTION_NO_ANSWER;
    outcome->device_code = 0;
}

/* "The device may have acted" matters most, and "not sent" least. */
static int gravity(enum exception code)
{
    return code == EXCEPTION_NO_ANSWER ? 3 : !code ? 0 : exception_says_unsent(code) ? 1 : 2;
}

void outcome_combine(struct outcome *whole, const struct outcome *part)
{
    if (gravity(part->code) > gravity(whole->code))
        *whole = *part;
}

void outcome_too_late(struct outcome *outcome, const struct station *station)
{
    if (!line_status(station_line(station))->open && !station_status(station)->waiting)
        outcome_fail(outcome, EXCEPTION_NO_PATH, "its line could not be opened in time");
    else if (station_status(station)->failures_in_a_row)
        outcome_fail(outcome, EXCEPTION_NO_ANSWER, "the device does not answer; it was not sent");
    else
        outcome_fail(outcome, EXCEPTION_BUSY, "it could not start within 3 s, and was not sent");
}

void ticket_hold(struct ticket *ticket, struct ticket **holder)
{
    *holder = ticket;
    ticket->held_by = holder;
}

void ticket_abandon(struct ticket *ticket)
{
    if (ticket->held_by)
        *ticket->held_by = NULL;
    ticket->held_by = NULL;
}

void ticket_finish(struct ticket **holder, const struct outcome *outcome, const uint16_t *values)
{
    struct ticket *ticket = *holder;
    if (!ticket)
        return;
    ticket_abandon(ticket);
    ticket->done(ticket, outcome, values);
}
