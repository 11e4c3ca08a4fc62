#include "scan.h"

#include <stdlib.h>

/* The known devices can be set to delay a reply by up to 250 ms. */
#define SERIAL_TIMEOUT_MS 300
#define TCP_TIMEOUT_MS 1000
/* No known device has it, so whatever reads it has every address. */
#define UNUSED_ADDRESS 0x7F00

struct scan {
    const struct options *options;
    struct scan_plan plan;
    struct scan_port port;
    struct findings findings;
};

enum response {
    SILENT,
    ANSWERS,
    MATCHES,
};

static bool is_blank(const uint16_t *values, unsigned count)
{
    for (unsigned i = 0; i < count; i++)
        if (values[i])
            return false;
    return true;
}

static enum response probe(struct scan *scan, const struct line_settings *setup, unsigned address,
                           const struct driver *driver)
{
    struct span span = driver->signature.present;
    uint16_t values[MODBUS_MAX_READ_REGISTERS];
    enum result result = scan_port_read(&scan->port, setup, address, span, values);
    if (result != RESULT_TIMEOUT && !result_is_reply(result)) /* something is there: once more */
        result = scan_port_read(&scan->port, setup, address, span, values);
    if (!result_is_reply(result)) {
        scan->findings.garbled |= result != RESULT_TIMEOUT && result != RESULT_LINK_LOST;
        return SILENT;
    }
    if (result != RESULT_OK || !driver->signature.plausible(values))
        return ANSWERS;
    /* Many devices read zeros anywhere, and zeros are plausible for some of ours. */
    if (is_blank(values, span.count) &&
        scan_port_read(&scan->port, setup, address, span_of(span.space, UNUSED_ADDRESS, 1),
                       values) == RESULT_OK)
        return ANSWERS;
    return MATCHES;
}

/*
 * First with the signatures that suit the setup. The rest follow only if something has answered, or
 * nothing suits. On a silent address, one read with each function is enough.
 */
static bool identify(struct scan *scan, const struct line_settings *setup, struct finding *finding)
{
    bool thorough = finding->address == scan->plan.addresses[0];
    bool answered = false;
    unsigned silent_spaces = 0;
    for (int round = 0; round < 2 && (answered || !silent_spaces); round++) {
        for (const struct driver *const *each = scan->plan.candidates; *each; each++) {
            bool suits =
                driver_suits(*each, setup) && driver_takes_address(*each, setup, finding->address);
            unsigned space = 1U << (*each)->signature.present.space;
            if (suits != (round == 0) || (!answered && !thorough && (silent_spaces & space)))
                continue;
            enum response response = probe(scan, setup, finding->address, *each);
            if (response == MATCHES) {
                finding->driver = *each;
                return true;
            }
            answered |= response == ANSWERS;
            silent_spaces |= response == SILENT ? space : 0;
        }
    }
    /* Cut short, the scan cannot call the device unknown. */
    return answered && !stop_requested() && !scan->port.problem[0];
}

/* A UART may put up with the wrong parity, and a virtual port with anything. */
static const struct line_settings *best_setup(struct scan *scan, const struct line_settings *setup,
                                              const struct finding *finding)
{
    if (!finding->driver || driver_suits(finding->driver, setup))
        return setup;
    for (size_t i = 0; i < scan->plan.setup_count; i++) {
        const struct line_settings *other = &scan->plan.setups[i];
        if (other->framing == setup->framing && driver_suits(finding->driver, other) &&
            probe(scan, other, finding->address, finding->driver) == MATCHES)
            return other;
    }
    return setup;
}

static void keep_only_setup(struct scan_plan *plan, size_t done, const struct line_settings *setup,
                            unsigned found_address)
{
    size_t kept = done;
    for (size_t i = done; i < plan->attempt_count; i++)
        if (&plan->setups[plan->attempts[i].setup] == setup &&
            plan->attempts[i].address != found_address)
            plan->attempts[kept++] = plan->attempts[i];
    plan->attempt_count = kept;
}

static void try_attempt(struct scan *scan, size_t index)
{
    struct findings *findings = &scan->findings;
    struct attempt attempt = scan->plan.attempts[index];
    const struct line_settings *setup = &scan->plan.setups[attempt.setup];
    struct finding finding = {attempt.address};
    scan_show_progress(index, scan->plan.attempt_count, setup, attempt.address);
    if (!identify(scan, setup, &finding))
        return;
    if (!findings->setup) {
        findings->setup = best_setup(scan, setup, &finding);
        keep_only_setup(&scan->plan, index + 1, findings->setup, finding.address);
    }
    findings->devices[findings->count++] = finding;
    scan_announce(findings->setup, &finding);
    /* At unit 0, one of ours is the TCP peer itself, and may answer to every other unit id too. */
    if (finding.address == 0 && finding.driver)
        scan->plan.attempt_count = index + 1;
}

/* Which device has answered is not yet known, so each gets the longest pause that any needs. */
static usec_t longest_pause(void)
{
    usec_t pause = 0;
    for (const struct driver *const *driver = drivers; *driver; driver++)
        pause = usec_max(pause, (*driver)->gap_ms * MILLISECOND);
    return pause + 10 * MILLISECOND;
}

static int search(struct scan *scan)
{
    const struct options *options = scan->options;
    unsigned usual_ms = line_is_serial(&scan->plan.setups[0]) ? SERIAL_TIMEOUT_MS : TCP_TIMEOUT_MS;
    scan->port = (struct scan_port){
        .fd = -1,
        .timeout = (options->timeout_ms ? options->timeout_ms : usual_ms) * MILLISECOND,
        .pause = longest_pause(),
    };
    bool wants_all = options->all || options->addresses;
    size_t done = 0;
    while (done < scan->plan.attempt_count && !stop_requested() && !scan->port.problem[0] &&
           (wants_all || !scan->findings.count))
        try_attempt(scan, done++);
    scan_clear_progress();
    wait_for(-1, 0, scan->port.quiet_until); /* for whoever has the port next */
    scan_port_close(&scan->port);

    if (scan->port.flaw[0])
        fprintf(stderr, "Some formats were left out. %s\n", scan->port.flaw);
    bool broken = scan->port.problem[0];
    scan->findings.complete = done == scan->plan.attempt_count && !stop_requested() && !broken;
    if (!broken || scan->findings.count)
        scan_report(options, &scan->findings);
    if (broken)
        return fail(options, EX_UNAVAILABLE, "%s", scan->port.problem);
    return scan->findings.count ? EX_OK : EXIT_TROUBLE;
}

int run_scan(const struct options *options)
{
    struct scan scan = {options};
    stop_gently(options->seconds);
    int status = scan_plan_build(&scan.plan, options);
    if (!status)
        status = search(&scan);
    free(scan.plan.setups);
    free(scan.plan.attempts);
    return status;
}
