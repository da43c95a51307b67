/* Computes the figures for 4 KiB blocks from the sorted block records, one hash at a time. */
#include "daemon/analyze/records.h"
#include "lib/base/stop.h"

/* The number of pairs is quadratic, so only this many of the files that have a block are paired. */
#define PAIRED_FILES_MAX 64

/* All blocks with one hash. */
struct group {
    uint64_t references, files;
    uint64_t paired_files[PAIRED_FILES_MAX];
};

struct block_sums {
    struct sorter *blocks;
    struct sorter *offsets; /* (hash, block number, 0) for blocks that have copies */
    struct sums *per_file, *per_pair;
    struct sums by_references; /* keyed by ~references, so that the highest sorts first */
};

static void block_sums_free(struct block_sums *sums)
{
    sorter_free(sums->offsets);
    sums_free(&sums->by_references);
}

/* Consumes the records of the next file that has the hash. */
static int add_file_blocks(struct block_sums *sums, uint64_t hash, struct group *group)
{
    const uint64_t file = sorter_peek(sums->blocks)->word[1];
    uint64_t count = 0;
    for (; sorter_is_at(sums->blocks, hash) && sorter_peek(sums->blocks)->word[1] == file;
         count++) {
        const uint64_t block = sorter_peek(sums->blocks)->word[2];
        TRY(sorter_advance(sums->blocks));
        if (group->files > 0 || count > 0 || sorter_is_at(sums->blocks, hash))
            TRY(sorter_add(sums->offsets, hash, block, 0));
    }
    if (group->files == 0)
        TRY(sums_add(sums->per_file, file, SUM_FIRST_SEEN, ANALYSIS_BLOCK));
    if (group->files > 0 || sorter_is_at(sums->blocks, hash))
        TRY(sums_add(sums->per_file, file, SUM_ALSO_ELSEWHERE, count * ANALYSIS_BLOCK));
    if (group->files < PAIRED_FILES_MAX) {
        for (size_t i = 0; i < group->files; i++)
            TRY(sums_add(sums->per_pair, group->paired_files[i], file, ANALYSIS_BLOCK));
        group->paired_files[group->files] = file;
    }
    group->files++;
    group->references += count;
    return 0;
}

static uint64_t *kind_of(const struct group *group, struct analysis_result *result)
{
    if (group->files == 1)
        return group->references == 1 ? &result->unique : &result->within_files;
    return group->references == group->files ? &result->between_files : &result->both;
}

static int add_groups(struct block_sums *sums, struct analysis_result *result)
{
    TRY(sorter_seek(sums->blocks, 0));
    while (sorter_peek(sums->blocks)) {
        const uint64_t hash = sorter_peek(sums->blocks)->word[0];
        struct group group;
        group.references = group.files = 0;
        while (sorter_is_at(sums->blocks, hash))
            TRY(add_file_blocks(sums, hash, &group));
        *kind_of(&group, result) += group.references * ANALYSIS_BLOCK;
        result->distinct += ANALYSIS_BLOCK;
        TRY(sums_add(&sums->by_references, ~group.references, 0, 1));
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

static int count_popularity(struct sums *by_references, struct analysis_result *result)
{
    static const uint64_t one_in[ANALYSIS_POPULAR] = {1000, 100, 10};
    for (size_t i = 0; i < ANALYSIS_POPULAR; i++) {
        result->popular[i].one_in = one_in[i];
        result->popular[i].blocks = divide_up(result->distinct / ANALYSIS_BLOCK, one_in[i]);
    }
    struct tuple sum;
    int more;
    for (uint64_t ahead = 0; (more = sums_next(by_references, &sum)) > 0; ahead += sum.word[2]) {
        const uint64_t copies = ~sum.word[0] - 1;
        const size_t bucket = copies == 0 ? 0 : 64 - (size_t)__builtin_clzll(copies);
        result->references[bucket].blocks += sum.word[2];
        result->references[bucket].saving += sum.word[2] * copies * ANALYSIS_BLOCK;
        for (size_t i = 0; i < ANALYSIS_POPULAR; i++)
            if (ahead < result->popular[i].blocks)
                result->popular[i].saving +=
                    MIN(result->popular[i].blocks - ahead, sum.word[2]) * copies * ANALYSIS_BLOCK;
    }
    return more;
}

int sum_up_blocks(const struct analysis_records *records, struct sums *per_file,
                  struct sums *per_pair, struct analysis_result *result)
{
    CLEANUP(block_sums_free)
    struct block_sums sums = {
        .blocks = records->blocks,
        .offsets = sorter_new(records->directory, records->memory),
        .per_file = per_file,
        .per_pair = per_pair,
    };
    if (!sums.offsets)
        return -ENOMEM;
    TRY(sums_init(&sums.by_references, records->directory, records->memory / 4));
    TRY(add_groups(&sums, result));
    TRY(count_same_offsets(sums.offsets, &result->same_offset_saving));
    return count_popularity(&sums.by_references, result);
}
