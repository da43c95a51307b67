/* An input is a series of steps: edits, and raw rows that go into the catalog with or without a
 * corrected checksum. Whatever is not refused as damaged must read as a plain array would. */
#include "lib/state/blocklist.h"
#include "lib/state/query.h"
#include "lib/state/schema.h"
#include "tests/fuzz/support.h"

#define SLICES 4
#define STEPS_MAX 24
#define CHECKSUM_SIZE 4

enum step {
    STEP_ROW,
    STEP_RAW_ROW,
    STEP_NUMBER_ROW,
    STEP_FILL,
    STEPS,
};

/* The first and last of one file, between those of its neighbours. */
#define THE_FILE (FIRST_FILE + 1)
static const uint64_t starts[SLICES] = {
    THE_FILE * FILE_BLOCKS_MAX - SLICE_BLOCKS,
    THE_FILE *FILE_BLOCKS_MAX,
    (THE_FILE + 1) * FILE_BLOCKS_MAX - SLICE_BLOCKS,
    (THE_FILE + 1) * FILE_BLOCKS_MAX,
};

static struct catalog *catalog;
static struct list_editor editor;
static struct model {
    bool is_damaged;
    struct slice slice;
} models[SLICES];

static void require_equal(const struct slice *a, const struct slice *b)
{
    const struct slice *longer = a->count > b->count ? a : b;
    const size_t common = MIN(a->count, b->count);
    REQUIRE(a->start == b->start && longer->count <= SLICE_BLOCKS);
    REQUIRE(memcmp(a->entries, b->entries, common * sizeof(uint64_t)) == 0);
    for (size_t i = common; i < longer->count; i++)
        REQUIRE(longer->entries[i] == HASH_NONE);
}

static void check_round_trip(const struct slice *slice)
{
    struct slice again;
    uint8_t bytes[SLICE_ENCODED_MAX];
    const size_t size = slice_encode(slice, bytes);
    again.start = slice->start;
    slice_clear(&again);
    if (size > 0)
        MUST(slice_decode(decoder_over(bytes, size), slice->start, &again));
    require_equal(slice, &again);
    REQUIRE(layout_equal(&slice->layout, &again.layout));
}

static void put_row(struct decoder *in, size_t which, bool repairs)
{
    struct model *model = &models[which];
    struct decoder body = take_bytes(in, get_fixed(in, 2));
    const size_t size = decoder_left(&body);
    const size_t total = size + (repairs ? CHECKSUM_SIZE : 0);
    AUTO_FREE uint8_t *bytes = malloc(MAX(total, 1));
    REQUIRE(bytes);
    get_bytes(&body, bytes, size);
    if (repairs)
        put_fixed(bytes + size, checksum(bytes, size, starts[which]), CHECKSUM_SIZE);
    const int result = slice_decode(decoder_over(bytes, total), starts[which], &model->slice);
    REQUIRE(result == 0 || result == ERROR_CATALOG_DAMAGED);
    model->is_damaged = result < 0;
    if (result == 0)
        check_round_trip(&model->slice);
    QUERY(query, catalog, "REPLACE INTO lists VALUES(?, ?)", VALUES(starts[which] / SLICE_BLOCKS));
    query_bind(&query, bytes, total);
    MUST(query_next(&query));
}

/* SQLite lets a column hold any type. */
static void put_number_row(struct decoder *in, size_t which)
{
    MUST(catalog_run(catalog, "REPLACE INTO lists VALUES(?, nullif(?, 0))",
                     VALUES(starts[which] / SLICE_BLOCKS, get_fixed(in, 1))));
    models[which].is_damaged = true;
}

static void fill(struct decoder *in, size_t which)
{
    struct model *model = &models[which];
    const size_t first = get_fixed(in, 2) % SLICE_BLOCKS;
    const size_t stride = 1 + get_fixed(in, 1);
    size_t count = get_fixed(in, 2);
    const uint64_t entry = get_fixed(in, ENTRY_SIZE);
    for (size_t i = first; i < SLICE_BLOCKS && count-- > 0; i += stride) {
        const int result = editor_set(&editor, starts[which] + i, entry);
        REQUIRE(result == (model->is_damaged ? ERROR_CATALOG_DAMAGED : 0));
        if (result == 0)
            slice_set(&model->slice, i, entry);
        else
            count = MIN(count, 1);
    }
}

static void check_listing(void)
{
    struct slice slice;
    uint64_t block = 0;
    for (size_t i = 1; i <= 2; i++) {
        uint64_t key = starts[i] / SLICE_BLOCKS;
        if (!catalog_get(catalog, "SELECT slice FROM lists WHERE slice = ?", VALUES(key), &key))
            continue;
        const int found = blocklist_next(catalog, THE_FILE, block, &slice);
        REQUIRE(found == (models[i].is_damaged ? ERROR_CATALOG_DAMAGED : 1));
        if (found > 0)
            require_equal(&slice, &models[i].slice);
        block = location_block(starts[i]) + 1;
    }
    REQUIRE(blocklist_next(catalog, THE_FILE, block, &slice) == 0);
}

void fuzz_one(struct decoder in)
{
    MUST(catalog_run(catalog, "DELETE FROM lists", NO_VALUES));
    editor = (struct list_editor){.catalog = catalog};
    for (size_t i = 0; i < SLICES; i++)
        models[i] = (struct model){.slice.start = starts[i]};
    for (size_t steps = 0; decoder_left(&in) > 0 && steps < STEPS_MAX; steps++) {
        const size_t code = get_fixed(&in, 1);
        const size_t step = code % STEPS, which = code / STEPS % SLICES;
        if (step != STEP_FILL)
            MUST(editor_flush(&editor));
        if (step == STEP_FILL)
            fill(&in, which);
        else if (step == STEP_NUMBER_ROW)
            put_number_row(&in, which);
        else
            put_row(&in, which, step == STEP_ROW);
    }
    MUST(editor_flush(&editor));
    for (size_t i = 0; i < SLICES; i++) {
        struct slice slice;
        const int result = blocklist_load(catalog, starts[i] + SLICE_BLOCKS - 1, &slice);
        REQUIRE(result == (models[i].is_damaged ? ERROR_CATALOG_DAMAGED : 0));
        if (result == 0)
            require_equal(&slice, &models[i].slice);
    }
    check_listing();
}

void fuzz_set_up(void)
{
    static uint8_t seed[SLICE_ENCODED_MAX + 32];
    struct slice slice = {.start = starts[1]};
    MUST(catalog_open_temporary(catalog_schema, &catalog));
    for (size_t i = 0; i < SLICE_BLOCKS; i = 4 * i + 3) {
        slice_set(&slice, i, ENTRY_MATCHED | (100 + i));
        const size_t size = slice_encode(&slice, seed + 3) - CHECKSUM_SIZE;
        put_fixed(put_fixed(seed, STEPS + STEP_ROW, 1), size, 2);
        uint8_t *at = put_fixed(put_fixed(seed + 3 + size, STEPS + STEP_FILL, 1), i, 2);
        at = put_fixed(put_fixed(put_fixed(at, 1, 1), 3, 2), i, ENTRY_SIZE);
        fuzz_seed(seed, (size_t)(at - seed));
        fuzz_one(decoder_over(seed, (size_t)(at - seed)));
        REQUIRE(!models[1].is_damaged);
    }
}
