/* Deduplicating ranges of any length: one FIDEDUPERANGE for each REMAP_LENGTH_MAX, with both sides
 * read ahead. The kernel's compare reads pages that are not cached without any readahead.
 *
 * Errors are those of the system calls on the files. For the main thread, unless noted. */
#pragma once

#include "index/dedupe/ranges.h"
#include "lib/fs/remap.h"
#include "lib/task/file_cache.h"

struct dedupe_ctx;

/* False if the page cache is tight, or while dedupe calls keep finding their data in it. */
bool transfer_wants_prefetch(const struct dedupe_ctx *ctx);

/* Starts reading a range that is about to be compared or copied, if that is wanted. */
void transfer_prefetch(struct dedupe_ctx *ctx, const struct handle *file, uint64_t offset,
                       uint64_t length);

/* How many ranges it has found not cached since the last call of this function. */
uint64_t transfer_take_misses(struct dedupe_ctx *ctx);

/* A series of dedupe calls. It is counted apart, so that the worker thread need not change
 * `ctx`. */
struct transfers {
    uint64_t calls;
    bool trusts_cache; /* short calls skip the check of the page cache */
    bool met_cold_data;
};

struct transfers transfers_begin(struct dedupe_ctx *ctx);
void transfers_count(struct dedupe_ctx *ctx, const struct transfers *transfers);

/* Deduplicates a range. `*done` is how far it got. `source` is the descriptor of the range's
 * source, or for a hole that of an arena. Safe from any thread. */
int transfer_dedupe(struct dedupe_ctx *ctx, int source, int destination,
                    const struct dedupe_range *range, uint64_t *done, struct transfers *transfers);

/* The same, counted at once. */
int transfer_now(struct dedupe_ctx *ctx, int source, int destination,
                 const struct dedupe_range *range, uint64_t *done);

/* Reads both sides of a range, and appends its equal parts to `equal`, even if a read fails. */
int transfer_compare(const struct dedupe_ctx *ctx, int source, int destination,
                     const struct dedupe_range *range, struct range_list *equal);

/* Returns 1 if `bytes` can be written. If not, and the pass has freed space since the last time, it
 * syncs the filesystem so that statvfs(2) shows that space, and looks again. */
int transfer_has_room(struct dedupe_ctx *ctx, uint64_t bytes);
