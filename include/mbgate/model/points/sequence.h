/* A command of several steps, stated as data. The core runs it and holds every timer. */
#pragma once

#include <mbgate/model/points/point.h>

#define SEQUENCE_STEPS_MAX 20
#define STEP_WORDS_MAX 4

enum step_kind {
    STEP_END,
    STEP_READ,       /* refreshes `span`, for the hooks of later steps */
    STEP_CHECK,      /* fails with exception 04 if `objection` returns a reason */
    STEP_WRITE,      /* sends `value`, or what `compute` gives, to `span` */
    STEP_EXPECT,     /* reads `span` until it shows the last write, or until `objection` has none */
    STEP_FINISH,     /* ends it well, early; `hint` says why */
    STEP_ACCEPT,     /* answers the client; the rest runs behind `sequence_state` */
    STEP_ENCODE,     /* the core's own: works out the registers of a plain write */
    STEP_END_IF_OFF, /* the core's own: ends a stop whose effect the reads before it have shown */
};

/* A reason in words, or NULL if there is none. */
typedef const char *objection_fn(const struct readings *readings);

struct step {
    enum step_kind kind;
    struct span span;
    uint16_t value;
    uint16_t mask; /* the bits that STEP_EXPECT compares; 0 is all */
    void (*compute)(const struct readings *readings, uint16_t *words);
    objection_fn *objection;
    bool (*only_if)(const struct readings *readings);
    unsigned then_wait_ms;
    bool repeatable;  /* a write that may be sent again after a timeout */
    uint8_t output;   /* of a stop's write: a repeat leaves it out if this output is seen off */
    bool carry_on;    /* its failure fails the sequence, but the later steps still run */
    const char *hint; /* added to the reason when it fails */
};

struct sequence {
    const struct step *steps; /* ends with STEP_END */
    /* Asked after every reply once the sequence is accepted, also while it waits. */
    objection_fn *abort_if;
    /* Ended by a write to a switch or a hazardous point, by an unanswered request or a late step,
     * or by a reload that replaces the device. */
    bool interruptible;
    bool applies_held; /* it sends the value of the driver's `held` point */
};

/* False for NULL. */
static inline bool sequence_runs_behind(const struct sequence *sequence)
{
    for (const struct step *step = sequence ? sequence->steps : NULL; step && step->kind; step++)
        if (step->kind == STEP_ACCEPT)
            return true;
    return false;
}

enum sequence_state {
    SEQUENCE_IDLE,
    SEQUENCE_RUNNING,
    SEQUENCE_DONE,
    SEQUENCE_FAILED,
};
