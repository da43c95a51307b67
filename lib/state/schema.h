/* The tables of the catalog, and the version of the state's format. */
#pragma once

#include <stdint.h>

/* To change it, add a step to migration_table.c. It must have no double quotes. */
extern const char catalog_schema[];

struct state_format {
    const char *schema;                 /* of a new catalog */
    const struct migration_step *steps; /* from version 1 on; an entry of zeros ends them */
};

/* The format that this build reads and writes. Tests wrap this function to add steps. */
const struct state_format *state_format(void);

/* One number covers the catalog, the write logs and the index: that of the last step, or 1. */
uint32_t state_version(void);
