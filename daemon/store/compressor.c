#include "daemon/store/compressor.h"

#include "lib/base/thread.h"

#include <zstd.h>

#define BATCH_SIZE_MAX (8 * MIB)
#define BATCH_UNITS_MAX ((size_t)1024)
#define THREAD_MEMORY (4 * MIB) /* what zstd needs for a unit at the highest level */

_Static_assert(ZSTD_COMPRESSBOUND(UNIT_SIZE_MAX) <= UNIT_STORED_MAX, "any unit can be stored");

struct compressor {
    struct unit_index *unit_index;
    int level;
    size_t threads;
    ZSTD_CCtx *contexts[THREADS_AT_ONCE_MAX];
    atomic_size_t next_context, next_unit;
    atomic_bool has_failed;

    /* A unit is at its row's offset in `data`, and its frame at the same offset in `frames`. Each
     * takes ZSTD_compressBound() bytes, so threads never overlap. */
    uint8_t *data, *frames;
    size_t used, capacity;
    size_t count;
    struct chunk_row rows[BATCH_UNITS_MAX];
};

DEFINE_CLEANUP(struct compressor *, compressor_free)

int compressor_new(struct unit_index *unit_index, int level, size_t memory,
                   struct compressor **made)
{
    CLEANUP(compressor_free_p) struct compressor *compressor = calloc(1, sizeof(*compressor));
    if (!compressor)
        return -ENOMEM;
    compressor->unit_index = unit_index;
    compressor->level = level;
    compressor->capacity = MIN(memory / 8, BATCH_SIZE_MAX);
    compressor->data = malloc(compressor->capacity);
    compressor->frames = malloc(compressor->capacity);
    compressor->threads =
        MAX(MIN(MIN(thread_cores(), THREADS_AT_ONCE_MAX), memory / 2 / THREAD_MEMORY), 1);
    for (size_t i = 0; i < compressor->threads; i++)
        if (!(compressor->contexts[i] = ZSTD_createCCtx()))
            return -ENOMEM;
    if (!compressor->data || !compressor->frames)
        return -ENOMEM;
    *made = TAKE(compressor);
    return 0;
}

void compressor_free(struct compressor *compressor)
{
    if (!compressor)
        return;
    for (size_t i = 0; i < compressor->threads; i++)
        ZSTD_freeCCtx(compressor->contexts[i]);
    free(compressor->data);
    free(compressor->frames);
    free(compressor);
}

static void *compress_thread(void *context)
{
    struct compressor *compressor = context;
    ZSTD_CCtx *zstd = compressor->contexts[compressor->next_context++];
    for (size_t i; (i = compressor->next_unit++) < compressor->count;) {
        struct chunk_row *row = &compressor->rows[i];
        const size_t length =
            ZSTD_compressCCtx(zstd, compressor->frames + row->offset, ZSTD_compressBound(row->size),
                              compressor->data + row->offset, row->size, compressor->level);
        if (ZSTD_isError(length))
            compressor->has_failed = true;
        row->length = (uint32_t)length;
    }
    return NULL;
}

int compressor_flush(struct compressor *compressor)
{
    compressor->next_context = compressor->next_unit = 0;
    thread_run_many(MIN(compressor->threads, compressor->count), compress_thread, compressor);
    if (compressor->has_failed)
        return -ENOMEM;
    for (const struct chunk_row *row = compressor->rows; row < compressor->rows + compressor->count;
         row++)
        TRY(unit_index_pack(compressor->unit_index, row, compressor->frames + row->offset));
    compressor->count = compressor->used = 0;
    return 0;
}

int compressor_add(struct compressor *compressor, const struct unit *unit, const uint8_t *data)
{
    const size_t room = ZSTD_compressBound(unit->size);
    if (compressor->count == BATCH_UNITS_MAX || compressor->used + room > compressor->capacity)
        TRY(compressor_flush(compressor));
    struct chunk_row *row = &compressor->rows[compressor->count++];
    *row = (struct chunk_row){.size = unit->size, .offset = (uint32_t)compressor->used};
    memcpy(row->name, unit->name, SHA256_SIZE);
    memcpy(compressor->data + compressor->used, data, unit->size);
    compressor->used += room;
    return 0;
}
