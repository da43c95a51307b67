/* Moving references and bytes. An error from these is the filesystem's word on the files. */
#pragma once

#include "index/dedupe/ranges.h"
#include "lib/fs/remap.h"
#include "lib/task/file_cache.h"

/* Rewriting the rest of an allocation pays if at least this part of it is freed. On the reference
 * disk images 1/2 gets 81% of all that can be freed, 1/8 gets 97% for half a byte written for each
 * byte freed, and 1/32 gets 99% for 0.7. */
#define REWRITE_GAIN_DIVISOR 8

/* Whether to write `remainder` bytes anew in order to free an allocation of `disk_size`. */
static inline bool rewrite_pays(uint64_t disk_size, uint64_t remainder)
{
    return remainder == 0 ||
           (remainder < disk_size && (disk_size - remainder) * REWRITE_GAIN_DIVISOR >= disk_size);
}

/* False while requests keep finding their data cached. */
bool transfer_wants_prefetch(const struct work *work);

/* Starts reading a range that is about to be compared or copied, if that is wanted. */
void transfer_prefetch(struct work *work, const struct handle *file, uint64_t offset,
                       uint64_t length);

/* Requests that are not counted in `work` yet. */
struct transfers {
    uint64_t calls;
    bool trusts_cache; /* short requests are made without asking it */
    bool met_cold_data;
};

struct transfers transfers_begin(struct work *work);
void transfers_count(struct work *work, const struct transfers *transfers);

/* Where a crash can tear a request: records the intent of the first runs in one batch, which lasts
 * until intent_clear(). Returns how many it has dealt with, at least one. */
int transfer_record_intent(struct work *work, const struct handle *file,
                           const struct dedupe_range *ranges, size_t count);

/* Deduplicates a run of any length. `*done` is how far it got. `source` is open at the run's
 * source; for a hole, it is an arena. Safe from any thread. */
int transfer_dedupe(struct work *work, int source, int destination,
                    const struct dedupe_range *range, uint64_t *done, struct transfers *transfers);

/* The same, counted at once. */
int transfer_now(struct work *work, int source, int destination, const struct dedupe_range *range,
                 uint64_t *done);

/* Reads both sides of a run, and appends its equal parts to `equal`, also after a read has failed.
 */
int transfer_compare(const struct work *work, int source, int destination,
                     const struct dedupe_range *range, struct range_list *equal);

/* Returns 1 if `bytes` can be written. Waits for space that was freed, if that may help. */
int transfer_has_room(struct work *work, uint64_t bytes);
