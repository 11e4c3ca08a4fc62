#include "plan.h"

#include <mbgate/base/memory.h>

#include <stdlib.h>
#include <string.h>

static int compare_spans(struct span a, struct span b)
{
    return a.space != b.space ? a.space - b.space : a.address - b.address;
}

static int compare_atoms(const void *a, const void *b)
{
    return compare_spans(((const struct atom *)a)->span, ((const struct atom *)b)->span);
}

static int compare_reads(const void *a, const void *b)
{
    return compare_spans(((const struct read *)a)->span, ((const struct read *)b)->span);
}

static struct span gap_between(struct span a, struct span b)
{
    return span_of(a.space, span_end(a), b.address - span_end(a));
}

static void collect_atoms(struct plan *plan, const struct driver *driver, bool on_network)
{
    struct atom *atoms = allocate(2 * driver->point_count, sizeof *atoms);
    size_t count = 0;
    for (size_t i = 0; i < driver->point_count; i++) {
        const struct point *point = &driver->points[i];
        if (!point_is_polled(point) || (point->network_only && !on_network))
            continue;
        atoms[count++] = (struct atom){point->source, point->rate};
        if (point->depends.count)
            atoms[count++] = (struct atom){point->depends, point->rate};
    }
    qsort(atoms, count, sizeof *atoms, compare_atoms);

    size_t kept = 0;
    for (size_t i = 0; i < count; i++) {
        struct atom *last = kept ? &atoms[kept - 1] : NULL;
        if (last && span_overlaps(last->span, atoms[i].span)) {
            last->span = span_cover(last->span, atoms[i].span);
            if (atoms[i].rate < last->rate)
                last->rate = atoms[i].rate;
        } else {
            atoms[kept++] = atoms[i];
        }
    }
    plan->atoms = reallocate(atoms, kept, sizeof *atoms);
    plan->atom_count = kept;
}

/* Whether a read that starts at `first` and ends with `last` may go on to include `next`. */
static bool may_extend(const struct driver *driver, struct span first, struct span last,
                       struct span next)
{
    if (next.space != first.space ||
        span_end(next) - first.address > driver_read_limit(driver, first.space))
        return false;
    struct span gap = gap_between(last, next);
    return gap.count <= driver->max_gap || driver_has_region(driver, REGION_READABLE, gap);
}

/* Ties the atoms from a value to its scale register, if one read can take them all. */
static void tie_atoms(struct plan *plan, const struct driver *driver, struct span both)
{
    struct atom *first = plan->atoms;
    while (!span_overlaps(first->span, both))
        first++;
    struct atom *last = first;
    for (; span_end(last->span) < span_end(both); last++)
        if (!may_extend(driver, first->span, last->span, last[1].span))
            return;
    for (; first < last; first++)
        first->tied = true;
}

static void tie_scale_registers(struct plan *plan, const struct driver *driver)
{
    for (size_t i = 0; i < driver->point_count; i++)
        if (point_with_power(&driver->points[i]).count)
            tie_atoms(plan, driver, point_with_power(&driver->points[i]));
    /* Tied atoms go at the rate of their fastest. */
    struct atom *atoms = plan->atoms;
    for (size_t i = 1; i < plan->atom_count; i++)
        if (atoms[i - 1].tied && atoms[i - 1].rate < atoms[i].rate)
            atoms[i].rate = atoms[i - 1].rate;
    for (size_t i = plan->atom_count; i-- > 1;)
        if (atoms[i - 1].tied)
            atoms[i - 1].rate = atoms[i].rate;
}

/* The nearest atom from `last` back to `first` with which a read can end; else `last`. */
static size_t untied_end(const struct plan *plan, size_t first, size_t last)
{
    for (size_t end = last + 1; end-- > first;)
        if (!plan->atoms[end].tied)
            return end;
    return last;
}

static void set_atoms(const struct plan *plan, struct read *read, size_t first, size_t count)
{
    read->first_atom = first;
    read->atom_count = count;
    read->span = span_cover(plan->atoms[first].span, plan->atoms[first + count - 1].span);
    read->has_identity = false;
    for (size_t i = first; i < first + count; i++)
        read->has_identity |= plan->atoms[i].rate == RATE_IDENTITY;
}

/* Making each read as long as it may be, from the left, gives the fewest. */
static void cover_rate(struct plan *plan, const struct driver *driver, enum rate rate,
                       bool *covered)
{
    const struct atom *atoms = plan->atoms;
    for (size_t first = 0; first < plan->atom_count; first++) {
        if (covered[first] || atoms[first].rate != rate)
            continue;
        size_t last = first;
        for (size_t next = first + 1;
             next < plan->atom_count && !covered[next] &&
             may_extend(driver, atoms[first].span, atoms[next - 1].span, atoms[next].span);
             next++)
            if (atoms[next].rate == rate)
                last = next;
        last = untied_end(plan, first, last);
        struct read *read = &plan->reads[plan->read_count++];
        read->rate = rate;
        set_atoms(plan, read, first, last - first + 1);
        memset(covered + first, true, read->atom_count);
    }
}

/* A slower read that fits into its neighbour costs less there than as a request of its own. */
static void join_neighbours(struct plan *plan, const struct driver *driver)
{
    size_t kept = 0;
    for (size_t i = 0; i < plan->read_count; i++) {
        struct read *last = kept ? &plan->reads[kept - 1] : NULL;
        const struct read *next = &plan->reads[i];
        if (last && may_extend(driver, last->span, last->span, next->span)) {
            set_atoms(plan, last, last->first_atom, last->atom_count + next->atom_count);
            if (next->rate < last->rate)
                last->rate = next->rate;
        } else {
            plan->reads[kept++] = *next;
        }
    }
    plan->read_count = kept;
}

void plan_build(struct plan *plan, const struct driver *driver, bool on_network)
{
    *plan = (struct plan){0};
    collect_atoms(plan, driver, on_network);
    tie_scale_registers(plan, driver);
    plan->reads = allocate(plan->atom_count, sizeof *plan->reads);
    bool *covered = allocate(plan->atom_count, sizeof *covered);
    for (enum rate rate = RATE_FAST; rate < RATE_COUNT; rate++)
        cover_rate(plan, driver, rate, covered);
    free(covered);
    qsort(plan->reads, plan->read_count, sizeof *plan->reads, compare_reads);
    join_neighbours(plan, driver);
    plan->reads = reallocate(plan->reads, plan->read_count, sizeof *plan->reads);
}

void plan_release(struct plan *plan)
{
    free(plan->atoms);
    free(plan->reads);
}

struct cache plan_cache(const struct plan *plan)
{
    struct cache cache = {0};
    for (size_t i = 0; i < plan->read_count; i++)
        cache_add(&cache, plan->reads[i].span, plan->reads[i].rate);
    return cache;
}

/* How many atoms the first half gets. If possible, a value stays with its scale register. */
static size_t atoms_to_keep(const struct plan *plan, const struct read *read)
{
    size_t first = read->first_atom;
    size_t end = untied_end(plan, first, first + read->atom_count / 2 - 1);
    for (size_t later = end; later + 1 < first + read->atom_count; later++)
        if (!plan->atoms[later].tied)
            return later - first + 1;
    return end - first + 1;
}

struct span plan_split(struct plan *plan, size_t index)
{
    plan->reads = reallocate(plan->reads, plan->read_count + 1, sizeof *plan->reads);
    struct read *left = &plan->reads[index];
    struct read *right = left + 1;
    memmove(right, left, (plan->read_count++ - index) * sizeof *left);
    size_t half = atoms_to_keep(plan, left);
    set_atoms(plan, right, left->first_atom + half, left->atom_count - half);
    set_atoms(plan, left, left->first_atom, half);
    return gap_between(left->span, right->span);
}

struct span plan_join(struct plan *plan, size_t index)
{
    struct read *left = &plan->reads[index];
    struct read *right = left + 1;
    struct span gap = gap_between(left->span, right->span);
    set_atoms(plan, left, left->first_atom, left->atom_count + right->atom_count);
    left->split_by_failure = right->split_by_failure;
    memmove(right, right + 1, (--plan->read_count - index - 1) * sizeof *left);
    return gap;
}
