/* Computes the figures for files and for pairs of files. */
#include "daemon/analyze/records.h"
#include "lib/base/stop.h"

/* A shift is reported if it affects at least this many bytes, and a tenth of the later file. */
#define SHIFT_BYTES_MIN MIB
#define SHIFT_DIVISOR 10

/* The sums with the highest third words, in descending order. On a tie the earlier one wins. */
struct top_list {
    struct tuple sums[ANALYSIS_TOP_MAX + 1];
    size_t count;
};

static void top_list_add(struct top_list *top, const struct tuple *sum)
{
    size_t at = top->count;
    for (; at > 0 && top->sums[at - 1].word[2] < sum->word[2]; at--)
        top->sums[at] = top->sums[at - 1];
    top->sums[at] = *sum;
    top->count = MIN(top->count + 1, ANALYSIS_TOP_MAX);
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

/* Of equal files, the one with the least allocated data is kept, and the others count as saved. */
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

int sum_up_files(const struct analysis_records *records, struct sums *per_file,
                 struct analysis_result *result)
{
    const struct analysis_files *file_table = &records->file_table;
    const uint64_t step = divide_up(file_table->count, ANALYSIS_GROWTH_MAX);
    struct top_list top = {0};
    uint64_t data = 0;
    uint64_t distinct = 0;
    struct tuple sum;
    int more = sums_next(per_file, &sum);
    for (uint64_t number = 0; number < file_table->count; number++) {
        for (; more > 0 && sum.word[0] == number; more = sums_next(per_file, &sum)) {
            if (sum.word[1] == SUM_FIRST_SEEN)
                distinct += sum.word[2];
            else
                top_list_add(&top, &sum);
        }
        TRY(more);
        struct analysis_file entry;
        TRY(analysis_files_get(file_table, number, &entry, NULL));
        data += entry.data;
        if ((number + 1) % step != 0 && number + 1 < file_table->count)
            continue;
        struct file_figure *point = &result->growth[result->growth_count++];
        TRY(name_file(file_table, number, distinct, point));
        point->data = data;
    }
    for (size_t i = 0; i < top.count; i++)
        TRY(name_file(file_table, top.sums[i].word[0], top.sums[i].word[2], &result->top_files[i]));
    result->top_file_count = top.count;
    return count_whole_files(records->files, &result->whole_file_saving);
}

/* The second word of a sum is the later file's number, shifted left by `shift_bits`, plus the
 * shift. */
static int name_pairs(const struct analysis_files *file_table, const struct top_list *top,
                      unsigned shift_bits, struct pair_figure *figures)
{
    for (size_t i = 0; i < top->count; i++) {
        const uint64_t *word = top->sums[i].word;
        struct pair_figure *figure = &figures[i];
        struct analysis_file first, second;
        TRY(analysis_files_get(file_table, word[0], &first, &figure->first));
        TRY(analysis_files_get(file_table, word[1] >> shift_bits, &second, &figure->second));
        figure->bytes = word[2];
        figure->shift = word[1] % (UINT64_C(1) << shift_bits);
        figure->sector = second.sector ? second.sector : first.sector;
        figure->misaligned = second.sector ? figure->second : first.sector ? figure->first : NULL;
    }
    return 0;
}

int sum_up_pairs(const struct analysis_records *records, struct sums *per_pair,
                 struct analysis_result *result)
{
    struct top_list top = {0};
    struct tuple sum;
    int more;
    while ((more = sums_next(per_pair, &sum)) > 0)
        top_list_add(&top, &sum);
    TRY(more);
    result->pair_count = top.count;
    return name_pairs(&records->file_table, &top, 0, result->pairs);
}

/* Content-defined chunks match at any offset. Compares the offset of each, modulo the block size,
 * with that of its first copy. FIDEDUPERANGE needs aligned blocks, so it cannot share those that
 * differ. */
static int gather_shifts(struct sorter *chunks, struct sums *shifts)
{
    struct tuple first = {{0, UINT64_MAX, 0}};
    TRY(sorter_seek(chunks, 0));
    for (const struct tuple *chunk; (chunk = sorter_peek(chunks));) {
        if (chunk->word[0] != first.word[0] || first.word[1] == UINT64_MAX)
            first = *chunk;
        const uint64_t shift = (chunk->word[2] - first.word[2]) % ANALYSIS_BLOCK;
        if (shift != 0 && chunk->word[1] != first.word[1])
            TRY(sums_add(shifts, first.word[1], chunk->word[1] << BLOCK_OFFSET_BITS | shift,
                         chunk->word[2] >> BLOCK_OFFSET_BITS));
        TRY(sorter_advance(chunks));
    }
    return 0;
}

int sum_up_shifts(const struct analysis_records *records, struct analysis_result *result)
{
    CLEANUP(sums_free) struct sums shifts = {0};
    struct top_list top = {0};
    struct tuple sum;
    int more;
    TRY(sums_init(&shifts, records->directory, records->memory));
    TRY(gather_shifts(records->chunks, &shifts));
    while ((more = sums_next(&shifts, &sum)) > 0) {
        struct analysis_file later;
        if (sum.word[2] < SHIFT_BYTES_MIN)
            continue;
        TRY(analysis_files_get(&records->file_table, sum.word[1] >> BLOCK_OFFSET_BITS, &later,
                               NULL));
        if (sum.word[2] * SHIFT_DIVISOR >= later.data)
            top_list_add(&top, &sum);
    }
    TRY(more);
    result->shift_count = top.count;
    return name_pairs(&records->file_table, &top, BLOCK_OFFSET_BITS, result->shifts);
}
