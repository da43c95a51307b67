#include "lib/state/blocklist.h"
#include "tests/unit/support.h"

#define START (FIRST_FILE * FILE_BLOCKS_MAX)

static uint64_t random_entry(void)
{
    const uint64_t hash = 1 + random_below(HASH_LIMIT - 1);
    return hash | (random_word() & (ENTRY_MATCHED | ENTRY_YOUNG));
}

static void assert_round_trip(const struct slice *slice)
{
    uint8_t bytes[2 * SLICE_ENCODED_MAX];
    struct slice decoded;
    const size_t size = slice_encode(slice, bytes);
    assert_in_range(size, 1, SLICE_ENCODED_MAX);
    assert_ok(slice_decode(decoder_over(bytes, size), slice->start, &decoded));
    for (size_t i = 0; i < SLICE_BLOCKS; i++)
        assert_int_equal(slice_get(&decoded, i), slice_get(slice, i));
    assert_true(layout_equal(&decoded.layout, &slice->layout));
}

static void slices_of_any_density_round_trip(void **state)
{
    (void)state;
    for (size_t step = 1; step <= SLICE_BLOCKS; step++) {
        struct slice regular = {.start = START};
        struct slice scattered = {.start = START};
        for (size_t i = step - 1; i < SLICE_BLOCKS; i += step) {
            slice_set(&regular, i, random_entry());
            const size_t index = random_below(SLICE_BLOCKS);
            slice_set(&scattered, index, random_entry());
            layout_set(&regular.layout, i, (uint32_t)random_below(1 << 8 * LAYOUT_DIGEST_SIZE));
        }
        assert_round_trip(&regular);
        assert_round_trip(&scattered);
    }
}

static void damaged_slices_are_refused(void **state)
{
    (void)state;
    uint8_t bytes[SLICE_ENCODED_MAX];
    struct slice slice = {.start = START};
    for (size_t i = 0; i < SLICE_BLOCKS; i += 50)
        slice_set(&slice, i, random_entry());
    const size_t size = slice_encode(&slice, bytes);
    const struct decoder whole = decoder_over(bytes, size);
    for (size_t i = 0; i < size; i++) {
        assert_int_equal(slice_decode(decoder_over(bytes, i), START, &slice),
                         ERROR_CATALOG_DAMAGED);
        bytes[i] ^= 1 << i % 8;
        assert_int_equal(slice_decode(whole, START, &slice), ERROR_CATALOG_DAMAGED);
        bytes[i] ^= 1 << i % 8;
    }
    assert_int_equal(slice_decode(whole, START + SLICE_BLOCKS, &slice), ERROR_CATALOG_DAMAGED);
    assert_ok(slice_decode(whole, START, &slice));
}

static void edits_agree_with_the_model(void **state)
{
    struct fixture *box = *state;
    uint64_t model[3 * SLICE_BLOCKS] = {0};
    struct list_editor editor = {.catalog = box->catalog};
    for (int i = 0; i < 3000; i++) {
        const size_t block = random_below(ARRAY_SIZE(model));
        uint64_t entry;
        assert_ok(editor_get(&editor, START + block, &entry));
        assert_int_equal(entry, model[block]);
        model[block] = random_below(4) ? random_entry() : HASH_NONE;
        assert_ok(editor_set(&editor, START + block, model[block]));
    }
    assert_ok(editor_flush(&editor));
    assert_ok(catalog_commit(box->catalog));
    fixture_reopen_catalog(box);
    for (size_t block = 0; block < ARRAY_SIZE(model); block++) {
        struct slice slice;
        assert_ok(blocklist_load(box->catalog, START + block, &slice));
        assert_int_equal(slice_get(&slice, block % SLICE_BLOCKS), model[block]);
    }
}

static void a_list_skips_empty_slices_and_ends_with_its_file(void **state)
{
    const struct fixture *box = *state;
    const uint64_t last = FILE_BLOCKS_MAX - SLICE_BLOCKS;
    const uint64_t starts[] = {START, START + last, location_make(FIRST_FILE + 1, 0)};
    struct slice slice;
    for (size_t i = 0; i < ARRAY_SIZE(starts); i++)
        assert_ok(blocklist_store(box->catalog, &(struct slice){starts[i], 1, .entries = {7}}));
    assert_int_equal(blocklist_next(box->catalog, FIRST_FILE, 0, &slice), 1);
    assert_int_equal(slice.start, START);
    assert_int_equal(blocklist_next(box->catalog, FIRST_FILE, 1, &slice), 1);
    assert_int_equal(slice.start, START + last);
    assert_int_equal(blocklist_next(box->catalog, FIRST_FILE, FILE_BLOCKS_MAX, &slice), 0);
    assert_ok(
        blocklist_store(box->catalog, &(struct slice){START + last, 1, .entries = {HASH_NONE}}));
    assert_int_equal(blocklist_next(box->catalog, FIRST_FILE, 1, &slice), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(slices_of_any_density_round_trip),
        cmocka_unit_test(damaged_slices_are_refused),
        catalog_test(edits_agree_with_the_model),
        catalog_test(a_list_skips_empty_slices_and_ends_with_its_file),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
