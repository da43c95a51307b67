#include "lib/store/press.h"

#include "lib/base/thread.h"

#include <zstd.h>

#define BATCH_SIZE_MAX (8 * MIB)
#define BATCH_UNITS_MAX ((size_t)1024)
#define THREAD_MEMORY (4 * MIB) /* what zstd needs for a unit at the highest level */

_Static_assert(ZSTD_COMPRESSBOUND(UNIT_SIZE_MAX) <= UNIT_STORED_MAX, "any unit can be stored");

struct press {
    struct ledger *ledger;
    int level;
    size_t threads;
    ZSTD_CCtx *contexts[THREADS_AT_ONCE_MAX];
    atomic_size_t next_context, next_unit;
    atomic_bool has_failed;

    /* A unit and its frame lie at the row's offset in these, with room for either. */
    uint8_t *data, *frames;
    size_t used, capacity;
    size_t count;
    struct chunk_row rows[BATCH_UNITS_MAX];
};

DEFINE_CLEANUP(struct press *, press_free)

int press_new(struct ledger *ledger, int level, size_t memory, struct press **made)
{
    CLEANUP(press_free_p) struct press *press = calloc(1, sizeof(*press));
    if (!press)
        return -ENOMEM;
    press->ledger = ledger;
    press->level = level;
    press->capacity = MIN(memory / 8, BATCH_SIZE_MAX);
    press->data = malloc(press->capacity);
    press->frames = malloc(press->capacity);
    press->threads =
        MAX(MIN(MIN(thread_cores(), THREADS_AT_ONCE_MAX), memory / 2 / THREAD_MEMORY), 1);
    for (size_t i = 0; i < press->threads; i++)
        if (!(press->contexts[i] = ZSTD_createCCtx()))
            return -ENOMEM;
    if (!press->data || !press->frames)
        return -ENOMEM;
    *made = TAKE(press);
    return 0;
}

void press_free(struct press *press)
{
    if (!press)
        return;
    for (size_t i = 0; i < press->threads; i++)
        ZSTD_freeCCtx(press->contexts[i]);
    free(press->data);
    free(press->frames);
    free(press);
}

static void *compress_some(void *context)
{
    struct press *press = context;
    ZSTD_CCtx *zstd = press->contexts[press->next_context++];
    for (size_t i; (i = press->next_unit++) < press->count;) {
        struct chunk_row *row = &press->rows[i];
        const size_t length =
            ZSTD_compressCCtx(zstd, press->frames + row->offset, ZSTD_compressBound(row->size),
                              press->data + row->offset, row->size, press->level);
        if (ZSTD_isError(length))
            press->has_failed = true;
        row->length = (uint32_t)length;
    }
    return NULL;
}

int press_flush(struct press *press)
{
    press->next_context = press->next_unit = 0;
    thread_run_many(MIN(press->threads, press->count), compress_some, press);
    if (press->has_failed)
        return -ENOMEM;
    for (const struct chunk_row *row = press->rows; row < press->rows + press->count; row++)
        TRY(ledger_pack(press->ledger, row, press->frames + row->offset));
    press->count = press->used = 0;
    return 0;
}

int press_add(struct press *press, const struct unit *unit, const uint8_t *data)
{
    const size_t room = ZSTD_compressBound(unit->size);
    if (press->count == BATCH_UNITS_MAX || press->used + room > press->capacity)
        TRY(press_flush(press));
    struct chunk_row *row = &press->rows[press->count++];
    *row = (struct chunk_row){.size = unit->size, .offset = (uint32_t)press->used};
    memcpy(row->name, unit->name, SHA256_SIZE);
    memcpy(press->data + press->used, data, unit->size);
    press->used += room;
    return 0;
}
