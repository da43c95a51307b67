/* Finding blocks of the volume that an imported file can be cloned from. They come from the index
 * and the block lists, which may be stale, so each is only a hint. */
#pragma once

#include "lib/state/blocklist.h"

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
 * HASH_ZERO get none. A damaged index is no error, and gives fewer sources. */
int sources_find(struct source_search *search, uint64_t first, const uint64_t *keys, size_t count,
                 uint64_t *sources);

/* Returns 1 if the file can be opened, is inside the domain, and is not remote. The answer is
 * cached until the next sources_find(). */
int sources_accept(void *search, uint64_t file);

void source_search_free(struct source_search *search);
