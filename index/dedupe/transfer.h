/* Moving references and bytes. An error from these is the filesystem's word on the files. */
#pragma once

#include "index/dedupe/ranges.h"
#include "lib/fs/remap.h"
#include "lib/task/file_cache.h"

struct dedupe_ctx;

/* False while requests keep finding their data cached. */
bool transfer_wants_prefetch(const struct dedupe_ctx *ctx);

/* Starts reading a range that is about to be compared or copied, if that is wanted. */
void transfer_prefetch(struct dedupe_ctx *ctx, const struct handle *file, uint64_t offset,
                       uint64_t length);

/* Requests that are not counted in `ctx` yet. */
struct transfers {
    uint64_t calls;
    bool trusts_cache; /* short requests are made without asking it */
    bool met_cold_data;
};

struct transfers transfers_begin(struct dedupe_ctx *ctx);
void transfers_count(struct dedupe_ctx *ctx, const struct transfers *transfers);

/* Deduplicates a run of any length. `*done` is how far it got. `source` is open at the run's
 * source; for a hole, it is an arena. Safe from any thread. */
int transfer_dedupe(struct dedupe_ctx *ctx, int source, int destination,
                    const struct dedupe_range *range, uint64_t *done, struct transfers *transfers);

/* The same, counted at once. */
int transfer_now(struct dedupe_ctx *ctx, int source, int destination,
                 const struct dedupe_range *range, uint64_t *done);

/* Reads both sides of a run, and appends its equal parts to `equal`, also after a read has failed.
 */
int transfer_compare(const struct dedupe_ctx *ctx, int source, int destination,
                     const struct dedupe_range *range, struct range_list *equal);

/* Returns 1 if `bytes` can be written. Waits for space that was freed, if that may help. */
int transfer_has_room(struct dedupe_ctx *ctx, uint64_t bytes);
