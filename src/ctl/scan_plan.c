/* From the options to the order in which settings and addresses are tried. */
#include "scan.h"

#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>
#include <mbgate/model/settings/network.h>

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#define WORDS_MAX 16
/* Most devices are left at their first address, so that is tried in this many setups first. */
#define FIRST_ADDRESS_LEAD 8

struct words {
    char word[WORDS_MAX][24];
    size_t count;
};

/* Likeliest first: these are how the known devices leave their factories. */
static const char *const usual_setups[] = {
    "rtu 19200 8N1",  "rtu 9600 8N1",  "ascii 19200 7E1",
    "ascii 9600 7E1", "rtu 19200 8E1", "rtu 9600 8E1",
};

/* Splits a list at its commas. False unless each word is among those `allowed`. */
static bool all_listed(const char *list, const char *allowed, struct words *words)
{
    words->count = 0;
    for (const char *at = list;; at++) {
        size_t length = strcspn(at, ",");
        if (length == 0 || length >= sizeof words->word[0] || words->count == WORDS_MAX)
            return false;
        text_copy(words->word[words->count], length + 1, at);
        if (!word_listed(allowed, words->word[words->count++]))
            return false;
        at += length;
        if (*at == '\0')
            return true;
    }
}

bool driver_suits(const struct driver *driver, const struct line_settings *setup)
{
    const struct link_rules *rules = &driver->link;
    const char *formats = setup->framing == FRAMING_RTU ? rules->rtu_formats : rules->ascii_formats;
    return word_listed(rules->framings, framing_name(setup->framing)) &&
           (!line_is_serial(setup) ||
            (word_listed(formats, setup->format) &&
             word_listed(rules->bauds, phrase_of("%u", setup->baud).text)));
}

bool driver_takes_address(const struct driver *driver, const struct line_settings *setup,
                          unsigned address)
{
    const struct link_rules *rules = &driver->link;
    if (setup->framing == FRAMING_MBAP && (address == 0 || address == UINT8_MAX))
        return true;
    return address != 0 && address != rules->forbidden_address && address >= rules->first_address &&
           address <= rules->last_address;
}

struct phrase describe_setup(const struct line_settings *setup)
{
    const char *framing = framing_name(setup->framing);
    return line_is_serial(setup) ? phrase_of("%s %u %s", framing, setup->baud, setup->format)
                                 : phrase_of("%s", framing);
}

static size_t setup_rank(const struct line_settings *setup)
{
    struct phrase name = describe_setup(setup);
    size_t rank = 0;
    while (rank < COUNT_OF(usual_setups) && strcmp(usual_setups[rank], name.text) != 0)
        rank++;
    return rank;
}

static void add_setup(struct scan_plan *plan, const struct line_settings *setup)
{
    if (plan->setup_count == SETUPS_MAX)
        return;
    size_t place = plan->setup_count++;
    for (; place > 0 && setup_rank(&plan->setups[place - 1]) > setup_rank(setup); place--)
        plan->setups[place] = plan->setups[place - 1];
    plan->setups[place] = *setup;
}

static int add_serial_setups(struct scan_plan *plan, const struct options *options,
                             struct line_settings setup)
{
    static const char known_formats[] = "8N1 8E1 8O1 8N2 8E2 8O2 7N1 7E1 7O1 7N2 7E2 7O2";
    bool rtu = setup.framing == FRAMING_RTU;
    const char *usual_formats = rtu ? "8N1,8E1,8O1,8N2" : "7E1,8N1,7O1,7N2,8E1";
    struct words bauds, formats;
    if (!all_listed(options->bauds ? options->bauds : "19200,9600,38400", serial_bauds, &bauds))
        return fail(options, EX_USAGE, "--baud takes a list, with commas, from: %s", serial_bauds);
    if (!all_listed(options->formats ? options->formats : usual_formats, known_formats, &formats))
        return fail(options, EX_USAGE, "--format takes a list, with commas, from: %s",
                    known_formats);
    for (size_t i = 0; i < formats.count * bauds.count; i++) {
        setup.baud = (unsigned)strtoul(bauds.word[i % bauds.count], NULL, 10);
        text_copy(setup.format, sizeof setup.format, formats.word[i / bauds.count]);
        setup.format[1] = (char)toupper((unsigned char)setup.format[1]);
        if (!rtu || setup.format[0] == '8')
            add_setup(plan, &setup);
    }
    return EX_OK;
}

static int read_port(const struct options *options, struct line_settings *setup)
{
    const char *port = options->arguments[0];
    if (port[0] == '/' && strlen(port) < sizeof setup->serial) {
        text_copy(setup->serial, sizeof setup->serial, port);
        return EX_OK;
    }
    /* Without its colon, a mistyped "ttyUSB0" would go out to the name servers. */
    if (strchr(port, '/') ||
        !split_host_port(port, setup->host, sizeof setup->host, &setup->port) || setup->port == 0)
        return fail(options, EX_USAGE, "give a whole path, as in /dev/ttyS1, or HOST:PORT");
    if (options->bauds || options->formats)
        return fail(options, EX_USAGE, "--baud and --format are for serial ports");
    return EX_OK;
}

static int plan_setups(struct scan_plan *plan, const struct options *options)
{
    struct line_settings setup = {0};
    int status = read_port(options, &setup);
    if (status)
        return status;
    /* A Modbus/TCP device could take an RTU frame for anything, so over TCP that must be asked. */
    bool serial = line_is_serial(&setup);
    const char *usual = serial ? "rtu,ascii" : "mbap";
    const char *allowed = serial ? "rtu ascii" : "mbap rtu ascii";
    struct words framings;
    if (!all_listed(options->framings ? options->framings : usual, allowed, &framings))
        return fail(options, EX_USAGE, "--framing takes a list, with commas, from: %s", allowed);
    for (size_t i = 0; !status && i < framings.count; i++) {
        for (setup.framing = FRAMING_RTU;
             strcasecmp(framing_name(setup.framing), framings.word[i]) != 0;)
            setup.framing++;
        if (serial)
            status = add_serial_setups(plan, options, setup);
        else
            add_setup(plan, &setup);
    }
    return status;
}

static bool add_addresses(struct scan_plan *plan, const char *list)
{
    for (char *end;; list = end + 1) {
        if (!isdigit((unsigned char)*list))
            return false;
        unsigned long first = strtoul(list, &end, 10);
        unsigned long last = first;
        if (*end == '-' && isdigit((unsigned char)end[1]))
            last = strtoul(end + 1, &end, 10);
        if (first > last || last > UINT8_MAX)
            return false;
        for (unsigned long address = first; address <= last; address++)
            if (!memchr(plan->addresses, (int)address, plan->address_count))
                plan->addresses[plan->address_count++] = (uint8_t)address;
        if (*end != ',')
            return *end == '\0';
    }
}

/* Short FC3 reads first: a device is then mostly known before it gets a request that it lacks. */
static int compare_candidates(const void *a, const void *b)
{
    struct span first = (*(const struct driver *const *)a)->signature.present;
    struct span second = (*(const struct driver *const *)b)->signature.present;
    return first.space != second.space ? first.space - second.space : first.count - second.count;
}

static int plan_candidates(struct scan_plan *plan, const struct options *options)
{
    char known[256] = "";
    for (const struct driver *const *driver = drivers; *driver; driver++)
        if ((*driver)->signature.plausible)
            text_append(known, sizeof known, "%s%s", known[0] ? " " : "", (*driver)->name);
    struct words wanted = {0};
    if (options->drivers && !all_listed(options->drivers, known, &wanted))
        return fail(options, EX_USAGE, "--driver takes a list, with commas, from: %s", known);
    size_t count = 0;
    for (const struct driver *const *driver = drivers; *driver; driver++) {
        bool is_wanted = !options->drivers && (*driver)->signature.plausible;
        for (size_t i = 0; i < wanted.count; i++)
            is_wanted |= driver_find(wanted.word[i]) == *driver;
        if (is_wanted && count < CANDIDATES_MAX)
            plan->candidates[count++] = *driver;
    }
    qsort(plan->candidates, count, sizeof(struct driver *), compare_candidates);
    return EX_OK;
}

static bool is_worth_trying(const struct scan_plan *plan, const struct options *options,
                            const struct line_settings *setup, unsigned address)
{
    if (address == 0 && setup->framing != FRAMING_MBAP)
        return false; /* a broadcast */
    bool worth = !options->drivers;
    for (const struct driver *const *driver = plan->candidates; *driver; driver++)
        worth |= (options->bauds || driver_suits(*driver, setup)) &&
                 driver_takes_address(*driver, setup, address);
    return worth;
}

static int compare_attempts(const void *a, const void *b)
{
    const struct attempt *first = a, *second = b;
    return first->cost != second->cost ? (int)first->cost - (int)second->cost
                                       : (int)first->setup - (int)second->setup;
}

static void plan_attempts(struct scan_plan *plan, const struct options *options)
{
    plan->attempts = allocate(plan->setup_count * plan->address_count, sizeof *plan->attempts);
    for (unsigned setup = 0; setup < plan->setup_count; setup++) {
        for (unsigned i = 0, rank = 0; i < plan->address_count; i++) {
            if (!is_worth_trying(plan, options, &plan->setups[setup], plan->addresses[i]))
                continue;
            unsigned cost = (setup + 1U) * (rank ? FIRST_ADDRESS_LEAD + rank : 1);
            plan->attempts[plan->attempt_count++] =
                (struct attempt){setup, plan->addresses[i], cost};
            rank++;
        }
    }
    qsort(plan->attempts, plan->attempt_count, sizeof *plan->attempts, compare_attempts);
}

int scan_plan_build(struct scan_plan *plan, const struct options *options)
{
    *plan = (struct scan_plan){.setups = allocate(SETUPS_MAX, sizeof *plan->setups)};
    int status = plan_setups(plan, options);
    if (!status)
        status = plan_candidates(plan, options);
    if (status)
        return status;
    const char *usual = line_is_serial(&plan->setups[0]) ? "1-255" : "0,1,255,2-254";
    if (!add_addresses(plan, options->addresses ? options->addresses : usual))
        return fail(options, EX_USAGE, "--address takes numbers up to 255, as in 1-10,32");
    plan_attempts(plan, options);
    if (plan->attempt_count == 0)
        return fail(options, EX_USAGE, "these options leave nothing that could answer");
    return EX_OK;
}
