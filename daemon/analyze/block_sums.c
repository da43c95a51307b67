/* Sums up the blocks, one hash at a time. */
#include "daemon/analyze/records.h"
#include "lib/base/stop.h"

/* Pairs are made of only so many of the files that have a block, or their number would explode. */
#define HOLDERS_MAX 64

struct group {
    uint64_t references, files;
    uint64_t holders[HOLDERS_MAX];
};

struct summing {
    struct sorter *blocks;
    struct sorter *offsets; /* hash, block, 0; of blocks that have copies */
    struct sums *per_file, *per_pair;
    struct sums by_references; /* the most first */
};

static void summing_free(struct summing *summing)
{
    sorter_free(summing->offsets);
    sums_free(&summing->by_references);
}

/* Takes the blocks of one file that have the hash. */
static int take_holder(struct summing *summing, uint64_t hash, struct group *group)
{
    const uint64_t file = sorter_peek(summing->blocks)->word[1];
    uint64_t count = 0;
    for (; sorter_is_at(summing->blocks, hash) && sorter_peek(summing->blocks)->word[1] == file;
         count++) {
        const uint64_t block = sorter_peek(summing->blocks)->word[2];
        TRY(sorter_advance(summing->blocks));
        if (group->files > 0 || count > 0 || sorter_is_at(summing->blocks, hash))
            TRY(sorter_add(summing->offsets, hash, block, 0));
    }
    if (group->files == 0)
        TRY(sums_add(summing->per_file, file, SUM_FIRST_SEEN, ANALYSIS_BLOCK));
    if (group->files > 0 || sorter_is_at(summing->blocks, hash))
        TRY(sums_add(summing->per_file, file, SUM_ALSO_ELSEWHERE, count * ANALYSIS_BLOCK));
    if (group->files < HOLDERS_MAX) {
        for (size_t i = 0; i < group->files; i++)
            TRY(sums_add(summing->per_pair, group->holders[i], file, ANALYSIS_BLOCK));
        group->holders[group->files] = file;
    }
    group->files++;
    group->references += count;
    return 0;
}

static uint64_t *kind_of(const struct group *group, struct analysis_result *found)
{
    if (group->files == 1)
        return group->references == 1 ? &found->unique : &found->within_files;
    return group->references == group->files ? &found->between_files : &found->both;
}

static int take_groups(struct summing *summing, struct analysis_result *found)
{
    TRY(sorter_seek(summing->blocks, 0));
    while (sorter_peek(summing->blocks)) {
        const uint64_t hash = sorter_peek(summing->blocks)->word[0];
        struct group group;
        group.references = group.files = 0;
        while (sorter_is_at(summing->blocks, hash))
            TRY(take_holder(summing, hash, &group));
        *kind_of(&group, found) += group.references * ANALYSIS_BLOCK;
        found->distinct += ANALYSIS_BLOCK;
        TRY(sums_add(&summing->by_references, ~group.references, 0, 1));
        TRY(stop_check());
    }
    return 0;
}

static int count_same_offsets(struct sorter *offsets, uint64_t *saving)
{
    TRY(sorter_seek(offsets, 0));
    while (sorter_peek(offsets)) {
        const struct tuple last = *sorter_peek(offsets);
        TRY(sorter_advance(offsets));
        if (sorter_peek(offsets) && !tuple_less(&last, sorter_peek(offsets)))
            *saving += ANALYSIS_BLOCK;
    }
    return stop_check();
}

static int count_popularity(struct sums *by_references, struct analysis_result *found)
{
    static const uint64_t one_in[ANALYSIS_POPULAR] = {1000, 100, 10};
    for (size_t i = 0; i < ANALYSIS_POPULAR; i++) {
        found->popular[i].one_in = one_in[i];
        found->popular[i].blocks = divide_up(found->distinct / ANALYSIS_BLOCK, one_in[i]);
    }
    struct tuple sum;
    int more;
    for (uint64_t ahead = 0; (more = sums_next(by_references, &sum)) > 0; ahead += sum.word[2]) {
        const uint64_t copies = ~sum.word[0] - 1;
        const size_t bucket = copies == 0 ? 0 : 64 - (size_t)__builtin_clzll(copies);
        found->references[bucket].blocks += sum.word[2];
        found->references[bucket].saving += sum.word[2] * copies * ANALYSIS_BLOCK;
        for (size_t i = 0; i < ANALYSIS_POPULAR; i++)
            if (ahead < found->popular[i].blocks)
                found->popular[i].saving +=
                    MIN(found->popular[i].blocks - ahead, sum.word[2]) * copies * ANALYSIS_BLOCK;
    }
    return more;
}

int sum_up_blocks(const struct records *records, struct sums *per_file, struct sums *per_pair,
                  struct analysis_result *found)
{
    CLEANUP(summing_free)
    struct summing summing = {
        .blocks = records->blocks,
        .offsets = sorter_new(records->directory, records->memory),
        .per_file = per_file,
        .per_pair = per_pair,
    };
    if (!summing.offsets)
        return -ENOMEM;
    TRY(sums_init(&summing.by_references, records->directory, records->memory / 4));
    TRY(take_groups(&summing, found));
    TRY(count_same_offsets(summing.offsets, &found->same_offset_saving));
    return count_popularity(&summing.by_references, found);
}
