/* Finding blocks of the volume that the blocks of a new file can be cloned from. All are hints. */
#pragma once

#include "lib/state/blocklist.h"
#include "lib/task/task.h"

struct import_ctx;

#define VERDICTS_KEPT 64

/* Starts as all zero but for the first two. */
struct source_search {
    struct import_ctx *ctx;
    uint64_t domain; /* of the new file */
    struct source_verdict {
        uint64_t file;
        bool is_usable;
    } verdicts[VERDICTS_KEPT];
    uint64_t shift; /* from a block's number to the location of its likely source, or 0 */
    struct list_editor list;
    struct wanted_key {
        uint64_t key;
        size_t index;
    } * wanted;
    size_t capacity;
};

/* Sets the location of a source, or 0, for each of `count` blocks from `first` on. Keys up to
 * HASH_ZERO get none. An index that cannot be read just knows fewer. */
int sources_find(struct source_search *search, uint64_t first, const uint64_t *keys, size_t count,
                 uint64_t *sources);

/* Returns 1 if the file is there, is inside the domain, and is not in use by another host. That is
 * looked at again after each sources_find(). */
int sources_accept(void *search, uint64_t file);

void source_search_free(struct source_search *search);
