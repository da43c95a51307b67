/* Sums up files and pairs of files. */
#include "daemon/analyze/records.h"
#include "lib/base/stop.h"

/* A shift is worth a warning if it hides this much, and this part of the later file. */
#define SHIFT_BYTES_MIN MIB
#define SHIFT_DIVISOR 10

/* The sums with the highest third words, the highest first. Of equal ones, the first stays. */
struct leaders {
    struct tuple sums[ANALYSIS_TOP_MAX + 1];
    size_t count;
};

static void offer(struct leaders *leaders, const struct tuple *sum)
{
    size_t at = leaders->count;
    for (; at > 0 && leaders->sums[at - 1].word[2] < sum->word[2]; at--)
        leaders->sums[at] = leaders->sums[at - 1];
    leaders->sums[at] = *sum;
    leaders->count = MIN(leaders->count + 1, ANALYSIS_TOP_MAX);
}

static int name_file(const struct analysis_files *file_table, uint64_t number, uint64_t bytes,
                     struct file_figure *figure)
{
    struct analysis_file entry;
    TRY(analysis_files_get(file_table, number, &entry, &figure->name));
    figure->number = number + 1;
    figure->data = entry.data;
    figure->bytes = bytes;
    return 0;
}

/* Of equal files, the one with the most holes stays. */
static int count_whole_files(struct sorter *files, uint64_t *saving)
{
    TRY(sorter_seek(files, 0));
    while (sorter_peek(files)) {
        const uint64_t digest = sorter_peek(files)->word[0];
        TRY(sorter_advance(files));
        if (sorter_is_at(files, digest))
            *saving += sorter_peek(files)->word[1];
    }
    return stop_check();
}

int sum_up_files(const struct records *records, struct sums *per_file,
                 struct analysis_result *found)
{
    const struct analysis_files *file_table = &records->file_table;
    const uint64_t step = divide_up(file_table->count, ANALYSIS_GROWTH_MAX);
    struct leaders leaders = {0};
    uint64_t data = 0;
    uint64_t distinct = 0;
    struct tuple sum;
    int more = sums_next(per_file, &sum);
    for (uint64_t number = 0; number < file_table->count; number++) {
        for (; more > 0 && sum.word[0] == number; more = sums_next(per_file, &sum)) {
            if (sum.word[1] == SUM_FIRST_SEEN)
                distinct += sum.word[2];
            else
                offer(&leaders, &sum);
        }
        TRY(more);
        struct analysis_file entry;
        TRY(analysis_files_get(file_table, number, &entry, NULL));
        data += entry.data;
        if ((number + 1) % step != 0 && number + 1 < file_table->count)
            continue;
        struct file_figure *point = &found->growth[found->growth_count++];
        TRY(name_file(file_table, number, distinct, point));
        point->data = data;
    }
    for (size_t i = 0; i < leaders.count; i++)
        TRY(name_file(file_table, leaders.sums[i].word[0], leaders.sums[i].word[2],
                      &found->top_files[i]));
    found->top_file_count = leaders.count;
    return count_whole_files(records->files, &found->whole_file_saving);
}

/* The second word of a sum has the later file, and below it `shift_bits` of the shift. */
static int name_pairs(const struct analysis_files *file_table, const struct leaders *leaders,
                      unsigned shift_bits, struct pair_figure *figures)
{
    for (size_t i = 0; i < leaders->count; i++) {
        const uint64_t *word = leaders->sums[i].word;
        struct pair_figure *figure = &figures[i];
        struct analysis_file first, second;
        TRY(analysis_files_get(file_table, word[0], &first, &figure->first));
        TRY(analysis_files_get(file_table, word[1] >> shift_bits, &second, &figure->second));
        figure->bytes = word[2];
        figure->shift = word[1] % (UINT64_C(1) << shift_bits);
        figure->sector = second.sector ? second.sector : first.sector;
        figure->culprit = second.sector ? figure->second : first.sector ? figure->first : NULL;
    }
    return 0;
}

int sum_up_pairs(const struct records *records, struct sums *per_pair,
                 struct analysis_result *found)
{
    struct leaders leaders = {0};
    struct tuple sum;
    int more;
    while ((more = sums_next(per_pair, &sum)) > 0)
        offer(&leaders, &sum);
    TRY(more);
    found->pair_count = leaders.count;
    return name_pairs(&records->file_table, &leaders, 0, found->pairs);
}

/* Chunks are cut by content, so they match at any offset. Each is held against its first copy. */
static int gather_shifts(struct sorter *chunks, struct sums *shifts)
{
    struct tuple first = {{0, UINT64_MAX, 0}};
    TRY(sorter_seek(chunks, 0));
    for (const struct tuple *chunk; (chunk = sorter_peek(chunks));) {
        if (chunk->word[0] != first.word[0] || first.word[1] == UINT64_MAX)
            first = *chunk;
        const uint64_t shift = (chunk->word[2] - first.word[2]) % ANALYSIS_BLOCK;
        if (shift != 0 && chunk->word[1] != first.word[1])
            TRY(sums_add(shifts, first.word[1], chunk->word[1] << PHASE_BITS | shift,
                         chunk->word[2] >> PHASE_BITS));
        TRY(sorter_advance(chunks));
    }
    return 0;
}

int sum_up_shifts(const struct records *records, struct analysis_result *found)
{
    CLEANUP(sums_free) struct sums shifts = {0};
    struct leaders leaders = {0};
    struct tuple sum;
    int more;
    TRY(sums_init(&shifts, records->directory, records->memory));
    TRY(gather_shifts(records->chunks, &shifts));
    while ((more = sums_next(&shifts, &sum)) > 0) {
        struct analysis_file later;
        if (sum.word[2] < SHIFT_BYTES_MIN)
            continue;
        TRY(analysis_files_get(&records->file_table, sum.word[1] >> PHASE_BITS, &later, NULL));
        if (sum.word[2] * SHIFT_DIVISOR >= later.data)
            offer(&leaders, &sum);
    }
    TRY(more);
    found->shift_count = leaders.count;
    return name_pairs(&records->file_table, &leaders, PHASE_BITS, found->shifts);
}
