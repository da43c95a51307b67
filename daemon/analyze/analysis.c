#include "daemon/analyze/analysis.h"

#include "daemon/analyze/rabin.h"
#include "daemon/analyze/records.h"
#include "daemon/analyze/sampler.h"
#include "lib/base/codec.h"
#include "lib/base/hash.h"

#include <zstd.h>

#define SECTORS (ANALYSIS_WINDOW / ANALYSIS_SIZE_MIN)
#define BLOCK_SERIES 3 /* 4 KiB */
#define SHIFT_SERIES 4 /* chunks of 8 KiB */
#define ZEROS UINT64_C(0)

/* Bytes of dedupd's state for each block. A content-defined chunk would need its length too. */
#define INDEX_PER_BLOCK 16
#define INDEX_PER_CHUNK 20

#define PARTITION_TABLE 446
#define PARTITION_PROTECTIVE 0xee

struct series {
    struct sampler sampler;
    uint64_t pieces;
};

struct analysis {
    struct analysis_records records;
    /* The weights in the sampler for 4 KiB blocks are compressed sizes. The other figures for that
     * size come from `records`. */
    struct series fixed[ANALYSIS_SIZES], chunked[ANALYSIS_SIZES];
    struct rabin *rabin;
    ZSTD_CCtx *compressor;
    uint64_t data;

    struct analysis_file file;
    struct checksum_stream *file_digest;

    /* Hash and allocated bytes of each piece of the current window, at the current size. */
    uint64_t hashes[SECTORS], allocated[SECTORS];
};

static int add_chunk(const struct rabin_chunk *chunk, void *context)
{
    struct analysis *analysis = context;
    struct series *series = &analysis->chunked[chunk->series];
    uint64_t *weight = sampler_add(&series->sampler, chunk->hash);
    series->pieces++;
    if (weight)
        *weight = chunk->length;
    if (chunk->series != SHIFT_SERIES)
        return 0;
    return sorter_add(analysis->records.chunks, chunk->hash, analysis->records.file_table.count,
                      chunk->length << BLOCK_OFFSET_BITS | chunk->offset % ANALYSIS_BLOCK);
}

int analysis_new(int directory, size_t memory, struct analysis **made)
{
    CLEANUP(analysis_free_p) struct analysis *analysis = calloc(1, sizeof(*analysis));
    if (!analysis)
        return -ENOMEM;
    struct analysis_records *records = &analysis->records;
    *records = (struct analysis_records){directory,
                                         memory / 8,
                                         ANALYSIS_FILES_INIT,
                                         sorter_new(directory, memory / 4),
                                         sorter_new(directory, memory / 8),
                                         sorter_new(directory, memory / 16)};
    analysis->rabin = rabin_new(add_chunk, analysis);
    analysis->compressor = ZSTD_createCCtx();
    analysis->file_digest = checksum_stream_new();
    if (!records->blocks || !records->chunks || !records->files || !analysis->rabin ||
        !analysis->compressor || !analysis->file_digest)
        return -ENOMEM;
    for (size_t i = 0; i < ANALYSIS_SIZES; i++) {
        TRY(sampler_init(&analysis->fixed[i].sampler, memory / 4 / ANALYSIS_SIZES));
        TRY(sampler_init(&analysis->chunked[i].sampler, memory / 4 / ANALYSIS_SIZES));
    }
    TRY(analysis_files_open(&records->file_table, directory));
    *made = TAKE(analysis);
    return 0;
}

static void free_samplers(struct analysis *analysis)
{
    for (size_t i = 0; i < ANALYSIS_SIZES; i++) {
        sampler_free(&analysis->fixed[i].sampler);
        sampler_free(&analysis->chunked[i].sampler);
    }
}

void analysis_free(struct analysis *analysis)
{
    free_samplers(analysis);
    analysis_files_close(&analysis->records.file_table);
    sorter_free(analysis->records.blocks);
    sorter_free(analysis->records.chunks);
    sorter_free(analysis->records.files);
    rabin_free(analysis->rabin);
    ZSTD_freeCCtx(analysis->compressor);
    checksum_stream_free(analysis->file_digest);
    free(analysis);
}

static uint64_t compressed_size(struct analysis *analysis, const struct analysis_window *window,
                                size_t block)
{
    uint8_t output[ZSTD_COMPRESSBOUND(ANALYSIS_BLOCK)];
    const size_t length = MIN(window->length - block * ANALYSIS_BLOCK, ANALYSIS_BLOCK);
    const size_t size =
        ZSTD_compressCCtx(analysis->compressor, output, sizeof(output),
                          window->bytes + block * ANALYSIS_BLOCK, length, ZSTD_CLEVEL_DEFAULT);
    return ZSTD_isError(size) ? length : MIN(size, length);
}

static int add_pieces(struct analysis *analysis, const struct analysis_window *window, size_t index,
                      size_t count)
{
    struct series *series = &analysis->fixed[index];
    for (size_t i = 0; i < count; i++) {
        if (analysis->hashes[i] == ZEROS || analysis->allocated[i] == 0)
            continue;
        uint64_t *weight = sampler_add(&series->sampler, analysis->hashes[i]);
        series->pieces++;
        if (weight)
            *weight = index == BLOCK_SERIES ? compressed_size(analysis, window, i)
                                            : analysis->allocated[i];
        if (index == BLOCK_SERIES)
            TRY(sorter_add(analysis->records.blocks, analysis->hashes[i],
                           analysis->records.file_table.count,
                           window->offset / ANALYSIS_BLOCK + i));
    }
    return 0;
}

/* Doubles the piece size by hashing adjacent pairs of hashes, and returns the new count. A short
 * last piece never counts as zeros. */
static size_t merge_pairs(struct analysis *analysis, size_t index, size_t count)
{
    for (size_t i = 0; i < count; i += 2) {
        const uint64_t *pair = &analysis->hashes[i];
        const bool is_whole = i + 1 < count;
        analysis->hashes[i / 2] = is_whole && pair[0] == ZEROS && pair[1] == ZEROS
                                      ? ZEROS
                                      : checksum(pair, (1U + is_whole) * sizeof(*pair), index);
        analysis->allocated[i / 2] =
            analysis->allocated[i] + (is_whole ? analysis->allocated[i + 1] : 0);
        if (index < BLOCK_SERIES && analysis->allocated[i / 2] > 0) /* a tail takes a whole block */
            analysis->allocated[i / 2] = ANALYSIS_SIZE_MIN << (index + 1);
    }
    return divide_up(count, 2);
}

static int cut_fixed(struct analysis *analysis, const struct analysis_window *window)
{
    size_t count = divide_up(window->length, ANALYSIS_SIZE_MIN);
    for (size_t i = 0; i < count; i++) {
        const size_t start = i * ANALYSIS_SIZE_MIN;
        const size_t length = MIN(window->length - start, ANALYSIS_SIZE_MIN);
        const bool is_zeros = length == ANALYSIS_SIZE_MIN && is_zero(window->bytes + start, length);
        analysis->hashes[i] = is_zeros ? ZEROS : checksum(window->bytes + start, length, 0);
        analysis->allocated[i] =
            window->is_allocated[start / ANALYSIS_BLOCK] ? ANALYSIS_SIZE_MIN : 0;
    }
    for (size_t index = 0; index < ANALYSIS_SIZES; index++) {
        TRY(add_pieces(analysis, window, index, count));
        count = merge_pairs(analysis, index, count);
    }
    return 0;
}

static int cut_by_content(struct analysis *analysis, const struct analysis_window *window)
{
    const size_t blocks = divide_up(window->length, ANALYSIS_BLOCK);
    for (size_t start = 0, end; start < blocks; start = end + 1) {
        for (end = start; end < blocks && window->is_allocated[end];)
            end++;
        if (end > start)
            TRY(rabin_add(analysis->rabin, window->offset + start * ANALYSIS_BLOCK,
                          window->bytes + start * ANALYSIS_BLOCK,
                          MIN(end * ANALYSIS_BLOCK, window->length) - start * ANALYSIS_BLOCK));
        analysis->file.data += (end - start) * ANALYSIS_BLOCK;
    }
    return 0;
}

/* Returns the first sector of an MBR partition that is not 4 KiB aligned, or 0. The protective
 * entry of a GPT is ignored. */
static uint64_t misaligned_sector(const struct analysis_window *window)
{
    if (window->length < ANALYSIS_SIZE_MIN || window->bytes[510] != 0x55 ||
        window->bytes[511] != 0xaa)
        return 0;
    for (const uint8_t *entry = window->bytes + PARTITION_TABLE; entry < window->bytes + 510;
         entry += 16) {
        struct decoder in = decoder_over(entry + 8, 4);
        const uint64_t sector = get_fixed(&in, 4);
        if (entry[4] != 0 && entry[4] != PARTITION_PROTECTIVE &&
            sector * ANALYSIS_SIZE_MIN % ANALYSIS_BLOCK != 0)
            return sector;
    }
    return 0;
}

int analysis_add_window(struct analysis *analysis, const struct analysis_window *window)
{
    if (window->offset == 0)
        analysis->file.sector = misaligned_sector(window);
    TRY(cut_fixed(analysis, window));
    if (!is_zero(window->bytes, window->length)) {
        const uint64_t identity[] = {window->offset, analysis->hashes[0]};
        checksum_stream_add(analysis->file_digest, identity, sizeof(identity));
    }
    return cut_by_content(analysis, window);
}

int analysis_end_file(struct analysis *analysis, const char *name, uint64_t size)
{
    const struct analysis_file file = analysis->file;
    analysis->file = (struct analysis_file){0};
    analysis->data += file.data;
    TRY(rabin_end(analysis->rabin));
    checksum_stream_add(analysis->file_digest, &size, sizeof(size));
    TRY(sorter_add(analysis->records.files, checksum_stream_take(analysis->file_digest), file.data,
                   0));
    return analysis_files_add(&analysis->records.file_table, file, name);
}

static struct chunking sum_up_series(const struct series *series, size_t index,
                                     uint64_t index_per_piece)
{
    struct chunking chunking = {.size = ANALYSIS_SIZE_MIN << index,
                                .pieces = series->pieces,
                                .index = series->pieces * index_per_piece};
    chunking.stored = sampler_sum(&series->sampler, &chunking.error);
    return chunking;
}

int analysis_finish(struct analysis *analysis, struct analysis_result *result)
{
    const struct analysis_records *records = &analysis->records;
    struct chunking *blocks = &result->fixed[BLOCK_SERIES];
    result->files = records->file_table.count;
    result->data = analysis->data;
    for (size_t i = 0; i < ANALYSIS_SIZES; i++) {
        result->fixed[i] = sum_up_series(&analysis->fixed[i], i, INDEX_PER_BLOCK);
        result->rabin[i] = sum_up_series(&analysis->chunked[i], i, INDEX_PER_CHUNK);
    }
    free_samplers(analysis);
    result->zero = result->data - blocks->pieces * ANALYSIS_BLOCK;

    CLEANUP(sums_free) struct sums per_file = {0};
    CLEANUP(sums_free) struct sums per_pair = {0};
    TRY(sums_init(&per_file, records->directory, records->memory));
    TRY(sums_init(&per_pair, records->directory, records->memory));
    TRY(sum_up_blocks(records, &per_file, &per_pair, result));
    result->compressed = MIN(blocks->stored, result->distinct);
    result->compressed_error = blocks->error;
    blocks->stored = result->distinct;
    blocks->error = 0;
    TRY(sum_up_files(records, &per_file, result));
    TRY(sum_up_pairs(records, &per_pair, result));
    return sum_up_shifts(records, result);
}

void analysis_result_free(struct analysis_result *result)
{
    for (size_t i = 0; i < ANALYSIS_GROWTH_MAX; i++)
        free(result->growth[i].name);
    for (size_t i = 0; i < ANALYSIS_TOP_MAX; i++) {
        free(result->top_files[i].name);
        free(result->pairs[i].first);
        free(result->pairs[i].second);
        free(result->shifts[i].first);
        free(result->shifts[i].second);
    }
}
