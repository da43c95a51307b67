#include "monitor/folio_choice.h"

#include "lib/base/priority.h"

/* The main thread waits for a whole slice, and cannot be stopped meanwhile. */
#define STREAMED_MAX (16 * MIB)

#define SAMPLE_DIVISOR 64
#define WHOLE_SLICES_MIN 4

/* A pass whose calls are fewer than one for so much data shares little in pieces. */
#define BYTES_PER_CALL (2 * MIB)

/* Duplicates of what earlier rounds have read are not in the sample, so the dedupe calls so far
 * stand for those. cache_stream() waits for the disk, which the main thread must not do at idle
 * priority, nor while other hosts wait for the catalog. */
int folio_choice_init(struct folio_choice *choice, const struct scan_ctx *ctx)
{
    const struct stats *stats = &ctx->task->stats;
    const int has_lists = blocklist_has_any(ctx->volume->catalog);
    TRY(has_lists);
    choice->is_always_large = !fs_dedupe_evicts(&ctx->volume->paths.fs);
    choice->is_never_large = priority_is_idle() || ctx->volume->mode->yields_catalog ||
                             ctx->pages->is_small ||
                             volume_block_size(ctx->volume) * SLICE_BLOCKS > STREAMED_MAX ||
                             (!choice->is_always_large && has_lists &&
                              stats->dedupe_calls >= stats->bytes_read / BYTES_PER_CALL);
    return 0;
}

void folio_choice_learn(struct folio_choice *choice, const struct read_job *job)
{
    size_t sampled = 0, zeros = 0, hits = 0, runs = 0;
    uint32_t distance = 0;
    if (job->count < SLICE_BLOCKS)
        return;
    for (size_t i = 0; i < job->count; i++, choice->blocks++) {
        const uint64_t hash = job->hashes[i] >> HASH_FLAG_BITS;
        zeros += job->hashes[i] == HASH_ZERO;
        if (job->hashes[i] <= HASH_ZERO || hash % SAMPLE_DIVISOR != 0)
            continue;
        typeof(*choice->samples) *sample = &choice->samples[hash / SAMPLE_DIVISOR % FOLIO_SAMPLES];
        const uint32_t part = (uint32_t)(hash / SAMPLE_DIVISOR / FOLIO_SAMPLES);
        sampled++;
        if (sample->hash != part) {
            *sample = (typeof(*sample)){part, choice->blocks};
            continue;
        }
        hits++;
        runs += choice->blocks - sample->block != distance;
        distance = choice->blocks - sample->block;
    }
    /* Some samples of a whole duplicate have been displaced by later ones. */
    const bool is_whole =
        (zeros == 0 || zeros == job->count) && (hits == 0 || (runs == 1 && hits >= sampled / 4));
    choice->whole_slices = is_whole ? choice->whole_slices + 1 : 0;
}

/* The kernel's readahead would also read the blocks that are not wanted, and fill the holes. */
bool folio_choice_is_large(const struct folio_choice *choice, const struct read_job *job)
{
    return !choice->is_never_large &&
           (choice->is_always_large || choice->whole_slices >= WHOLE_SLICES_MIN) &&
           job->count == SLICE_BLOCKS && !memchr(job->wanted, false, job->count);
}
