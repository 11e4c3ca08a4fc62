/* The one accepted sequence that may run on behind a device's queue, and what ends it. */
#include "internal.h"

#include <stdio.h>

static void set_sequence_state(struct device *device, enum sequence_state state)
{
    device->image.readings.sequence_state = state;
    image_invalidate(&device->image);
}

static void end_background(struct device *device)
{
    struct run *run = device->background;
    bool failed = run->outcome.code != EXCEPTION_NONE;
    char tag[2 * NAME_SIZE];
    snprintf(tag, sizeof tag, "%s.%s", device->settings->name, run->item.point->name);
    struct log_subject subject = device_subject(device);
    subject.tag = tag;
    subject.client = run->client;
    log_limited(&device->sequence_limit, device_now(device), failed ? LOG_ERR : LOG_NOTICE, subject,
                "%s %s%s", tag, failed ? "failed: " : "is done", failed ? run->outcome.reason : "");
    set_sequence_state(device, failed ? SEQUENCE_FAILED : SEQUENCE_DONE);
    device->background = NULL;
    run_destroy(run);
}

void sequence_abort(struct device *device, const char *why)
{
    if (!device->background)
        return;
    outcome_fail(&device->background->outcome, EXCEPTION_FAILURE, "%s", why);
    end_background(device);
}

void sequence_interrupt(struct device *device, const char *why)
{
    if (device->background && device->background->item.point->sequence->interruptible)
        sequence_abort(device, why);
}

void sequence_check(struct device *device)
{
    objection_fn *abort_if =
        device->background ? device->background->item.point->sequence->abort_if : NULL;
    const char *objection = abort_if ? abort_if(&device->image.readings) : NULL;
    if (objection)
        sequence_abort(device, objection);
}

void sequence_begin(struct device *device, struct run *run)
{
    run->item.raw = NULL; /* it goes with the job */
    device->background = run;
    set_sequence_state(device, SEQUENCE_RUNNING);
}

void sequence_advance(struct device *device, usec_t now)
{
    struct run *run = device->background;
    if (!run || run_is_on_the_line(run))
        return;
    /* After a suspend, say, nobody expects RF to come on any more. */
    if (now - run->resume_at > START_DEADLINE)
        sequence_interrupt(device, "its next step could not be taken in time");
    if (device->background && run_advance(run, now) == RUN_ENDED)
        end_background(device);
}
