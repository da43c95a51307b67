/* The files of an analysis, by their number from 0. They are kept on disk. */
#pragma once

#include "lib/base/util.h"

struct roster_entry {
    uint64_t data;
    uint64_t sector; /* the first of a partition that starts inside a block, or 0 */
    uint64_t name_offset, name_length;
};

struct roster {
    int entries, names;
    uint64_t count, names_size;
};

#define ROSTER_INIT ((struct roster){.entries = -1, .names = -1})

int roster_open(struct roster *roster, int directory);
void roster_close(struct roster *roster);

int roster_add(struct roster *roster, struct roster_entry entry, const char *name);

/* `name`, which the caller frees, may be NULL. */
int roster_get(const struct roster *roster, uint64_t number, struct roster_entry *entry,
               char **name);
