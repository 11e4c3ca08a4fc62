#include "table.h"

#include <strings.h>

const struct driver *const drivers[] = {
    &smc_hrl, &shimaden_pac46, &sinclair, &yamato_type_v, &rk_ssa, NULL,
};

const struct driver *driver_find(const char *name)
{
    for (const struct driver *const *driver = drivers; *driver; driver++)
        if (strcasecmp((*driver)->name, name) == 0)
            return *driver;
    return NULL;
}
