/* The registers of a model, and the ways in which they move. */
#include "kind.h"

#include <math.h>

size_t cell_count(const struct area *areas)
{
    size_t count = 0;
    for (; areas->first; areas++)
        count += areas->last - areas->first + 1;
    return count;
}

struct model_cell *cell_find(const struct model *model, unsigned key)
{
    struct model_cell *cells = model->cells;
    for (const struct area *area = model->areas; area->first; area++) {
        if (key >= area->first && key <= area->last)
            return cells + (key - area->first);
        cells += area->last - area->first + 1;
    }
    return NULL;
}

static struct model_cell *existing(const struct model *model, unsigned key)
{
    return required(cell_find(model, key));
}

int cell_get(const struct model *model, unsigned key)
{
    return (int16_t)existing(model, key)->value;
}

unsigned cell_bits(const struct model *model, unsigned key)
{
    return existing(model, key)->value;
}

static void move(struct model_cell *cell, double level)
{
    if (cell->pinned)
        return;
    cell->level = level;
    cell->value = (uint16_t)lround(level);
}

void cell_store(struct model *model, unsigned key, long value)
{
    struct model_cell *cell = existing(model, key);
    if (cell->value != (uint16_t)value)
        cell->pinned = false;
    move(cell, (double)value);
}

void cell_show(struct model *model, unsigned key, long value)
{
    move(existing(model, key), (double)value);
}

void cell_drift(struct model *model, unsigned key, double target, double lag)
{
    struct model_cell *cell = existing(model, key);
    if (!model->frozen)
        move(cell, target + (cell->level - target) * exp(-model->elapsed / lag));
}

void cell_follow(struct model *model, unsigned key, double target, double ripple)
{
    move(existing(model, key), target * (1 + ripple * cell_wobble(model, key)));
}

void cell_rescale(struct model *model, unsigned key, double factor)
{
    struct model_cell *cell = existing(model, key);
    move(cell, cell->level * factor);
}

double cell_wobble(const struct model *model, unsigned key)
{
    if (model->frozen || !model->started)
        return 0;
    double seconds = (double)model->now / (double)SECOND;
    return 0.6 * sin(seconds / 3.1 + key) + 0.4 * sin(seconds / 0.9 + 2.0 * key);
}
