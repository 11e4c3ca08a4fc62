/* The one accepted sequence that may run on behind a device's queue, and what ends it. */
#include "internal.h"

#include <stdio.h>

static void set_sequence_state(struct writer *writer, enum sequence_state state)
{
    writer->image->readings.sequence_state = state;
    image_invalidate(writer->image);
}

static void report_end(struct writer *writer, const struct run *run, bool failed)
{
    char tag[2 * NAME_SIZE];
    char text[REASON_SIZE + 16];
    snprintf(tag, sizeof tag, "%s.%s", writer->settings->name, run->point->name);
    snprintf(text, sizeof text, "%s%s", failed ? "failed: " : "is done",
             failed ? run->outcome.reason : "");
    struct log_subject subject = device_subject(writer->settings);
    subject.tag = tag;
    subject.client = run->client;
    log_limited(&writer->sequence_limit, writer_now(writer), failed ? LOG_ERR : LOG_NOTICE, subject,
                "%s %s", tag, text);
    history_add(write_log_history(writer->log), &(struct history_event){
                                                    .kind = HISTORY_SEQUENCE,
                                                    .level = failed ? HISTORY_FAULT : HISTORY_INFO,
                                                    .device = subject.device,
                                                    .tag = tag,
                                                    .client = run->client,
                                                    .text = failed ? text : "done",
                                                });
}

static void end_background(struct writer *writer)
{
    struct run *run = writer->background;
    bool failed = run->outcome.code != EXCEPTION_NONE;
    report_end(writer, run, failed);
    if (failed && run->point->sequence->note_failure)
        run->point->sequence->note_failure(run_readings(run));
    set_sequence_state(writer, failed ? SEQUENCE_FAILED : SEQUENCE_DONE);
    writer->background = NULL;
    run_destroy(run);
}

void sequence_abort(struct writer *writer, const char *why)
{
    if (!writer->background)
        return;
    outcome_fail(&writer->background->outcome, EXCEPTION_FAILURE, "%s", why);
    end_background(writer);
}

void sequence_interrupt(struct writer *writer, const char *why)
{
    if (writer->background && writer->background->point->sequence->interruptible)
        sequence_abort(writer, why);
}

void sequence_check(struct writer *writer)
{
    objection_fn *abort_if =
        writer->background ? writer->background->point->sequence->abort_if : NULL;
    const char *objection = abort_if ? abort_if(&writer->image->readings) : NULL;
    if (objection)
        sequence_abort(writer, objection);
}

void sequence_begin(struct writer *writer, struct run *run)
{
    run->items = NULL;
    writer->background = run;
    set_sequence_state(writer, SEQUENCE_RUNNING);
}

void sequence_advance(struct writer *writer, usec_t now)
{
    struct run *run = writer->background;
    if (!run || run_is_on_the_line(run))
        return;
    /* After a suspend, say, nobody expects RF to come on any more. */
    if (now - run->resume_at > START_DEADLINE)
        sequence_interrupt(writer, "its next step could not be taken in time");
    if (writer->background && run_advance(run, now) == RUN_ENDED)
        end_background(writer);
}
