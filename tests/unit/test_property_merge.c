/* The model is a table of which block has which hash. Random batches change both it and an index,
 * under random limits. The index must then hold the table, and the findings must follow from it. */
#include "index/merge/batch.h"
#include "index/merge/merge.h"
#include "index/shard/view.h"
#include "lib/state/location.h"
#include "tests/unit/property.h"

#define HASHES_MAX 3000
#define ENTRIES_MAX 12000
#define SLOTS 2

struct entry {
    uint64_t hash, location;
    bool is_present;
    bool is_fresh; /* the batch has changed it, in the way of `kind` */
    enum change_kind kind;
};

/* Ordered as the index is. */
struct model {
    struct entry entries[ENTRIES_MAX];
    size_t count;
};

struct tuples {
    struct tuple items[ENTRIES_MAX];
    size_t count;
};

static struct model model;
static struct tuples matches, garbage, lost_ref_blocks;

static bool is_slot(const struct entry *entry)
{
    return is_arena(location_file(entry->location));
}

/* No two blocks are neighbours, which would make them repeats. */
static void add_group(uint64_t hash, size_t size)
{
    const uint64_t block = 2 * (model.count + ENTRIES_MAX * random_size(FILE_BLOCKS_MAX >> 16));
    uint64_t file = FIRST_FILE;
    for (size_t i = 0; i < size && model.count < ENTRIES_MAX; i++) {
        file += 1 + random_size(100000);
        model.entries[model.count++] =
            (struct entry){.hash = hash,
                           .location = i < SLOTS ? location_make(FIRST_ARENA, block + 2 * i)
                                                 : location_make(file, block)};
    }
}

/* The hashes are spread evenly or crowd at one end, and some have more entries than a page. */
static void lay_out_table(void)
{
    const size_t hashes = 1 + random_size(HASHES_MAX);
    const uint64_t stride =
        one_in(4) ? 1 + random_size(HASH_LIMIT / HASHES_MAX / 2) : (HASH_LIMIT - 2) / hashes;
    const uint64_t first = one_in(2) ? HASH_ZERO + 1 : HASH_LIMIT - hashes * stride;
    model.count = 0;
    for (size_t i = 0; i < hashes; i++)
        add_group(first + i * stride + random_below(stride),
                  SLOTS + 1 + random_size(one_in(1 + hashes / 4) ? 3000 : 8));
}

static void change_entry(struct entry *entry, uint64_t removals_in_8, bool is_known,
                         struct sorter *batch)
{
    enum change_kind kind = is_known || one_in(8) ? CHANGE_KNOWN : CHANGE_ADD;
    if (random_below(8) < removals_in_8 + 3 * is_slot(entry))
        kind = CHANGE_REMOVE;
    else if (!is_known && one_in(30))
        kind = CHANGE_PREFER;
    assert_ok(batch_add(batch, &(struct change){entry->hash, entry->location, kind}));
    if (!entry->is_fresh || entry->kind != CHANGE_PREFER || kind == CHANGE_REMOVE)
        entry->kind = kind;
    entry->is_fresh = true;
    entry->is_present = kind != CHANGE_REMOVE;
}

static void change_table(struct sorter *batch)
{
    const uint64_t removals_in_8 = random_below(6);
    const bool is_known = one_in(6);
    for (size_t i = 0; i < model.count; i++)
        model.entries[i].is_fresh = false;
    for (size_t left = 1 + random_size(4 * model.count); left > 0; left--)
        change_entry(&model.entries[random_below(model.count)], removals_in_8, is_known, batch);
}

static void expect(struct tuples *tuples, uint64_t first, uint64_t second, uint64_t third)
{
    tuples->items[tuples->count++] = (struct tuple){{first, second, third}};
}

/* The lower, the more reason for this copy to stay. */
static int precedence(const struct entry *entry)
{
    if (is_slot(entry))
        return 1;
    return !entry->is_fresh ? 2 : entry->kind == CHANGE_PREFER ? 0 : 3;
}

static void predict_group(const struct entry *first, const struct entry *end,
                          const struct join_rules *rules)
{
    const struct entry *best = NULL;
    size_t slots = 0, files = 0;
    bool is_news = false, lost_file = false, lost_slot = false, has_fresh_file = false;
    bool has_preferred_slot = false;
    for (const struct entry *entry = first; entry < end; entry++) {
        is_news |= entry->is_fresh && entry->kind != CHANGE_KNOWN;
        if (!entry->is_present) {
            *(is_slot(entry) ? &lost_slot : &lost_file) |= entry->is_fresh;
            continue;
        }
        *(is_slot(entry) ? &slots : &files) += 1;
        has_preferred_slot |= entry->is_fresh && is_slot(entry) && entry->kind == CHANGE_PREFER;
        has_fresh_file |= entry->is_fresh && !is_slot(entry);
        if (!best || precedence(entry) < precedence(best))
            best = entry;
    }
    if (!is_news || !best)
        return;
    const bool is_preferred = precedence(best) == 0;
    const bool rematches =
        is_preferred || slots + (lost_slot && rules->rematches_after_release) > 1 ||
        (rules->rematches_all && has_fresh_file) || (has_preferred_slot && files > 2);
    if (lost_file && files > 0)
        expect(&lost_ref_blocks, best->location, 0, 0);
    for (const struct entry *entry = first; entry < end; entry++) {
        if (!entry->is_present || (entry == best && files > 0))
            continue;
        if (is_slot(entry))
            expect(&garbage, entry->location, entry->hash, 0);
        else if (rematches || (entry->is_fresh && entry->kind != CHANGE_KNOWN))
            expect(&matches, entry->location, best->location, is_preferred ? MATCH_FINAL : 0);
    }
}

static void predict(const struct join_rules *rules)
{
    const struct entry *end = model.entries + model.count;
    matches.count = garbage.count = lost_ref_blocks.count = 0;
    for (const struct entry *first = model.entries, *next = first; first < end; first = next) {
        while (next < end && next->hash == first->hash)
            next++;
        predict_group(first, next, rules);
    }
}

static void assert_found(struct sorter *found, struct tuples *expected)
{
    qsort(expected->items, expected->count, sizeof(struct tuple), order_tuples);
    assert_int_equal(sorter_count(found), expected->count);
    assert_ok(sorter_seek(found, 0));
    for (size_t i = 0; i < expected->count; i++) {
        assert_memory_equal(sorter_peek(found), &expected->items[i], sizeof(struct tuple));
        assert_ok(sorter_advance(found));
    }
}

static const struct entry *next_present(const struct entry *entry)
{
    while (entry < model.entries + model.count && !entry->is_present)
        entry++;
    return entry;
}

static void assert_index_holds_table(int dir)
{
    CLEANUP(index_close) struct index index = {0};
    const struct entry *entry = next_present(model.entries);
    assert_ok(index_open(&index, dir));
    size_t tables = 0;
    for (size_t i = 0; i < index.count; i++) {
        AUTO_VIEW struct view *view = NULL;
        struct shard shard;
        assert_ok(shard_load(&index, index.ranges[i], &shard));
        assert_ok(view_open(&index, &shard, shard.table_count, &view));
        tables += shard.table_count;
        while (view->current->hash != HASH_END) {
            if (view->current->kind != CHANGE_REMOVE) {
                assert_true(entry < model.entries + model.count);
                assert_int_equal(view->current->hash, entry->hash);
                assert_int_equal(view->current->location, entry->location);
                entry = next_present(entry + 1);
            }
            assert_ok(view_advance(view));
        }
    }
    assert_ptr_equal(entry, model.entries + model.count);
    assert_int_equal(count_names(dir, "*" TABLE_SUFFIX), tables);
}

static int go_on(void *context, uint64_t done, uint64_t total)
{
    (void)context;
    assert_true(done < total);
    return 0;
}

static struct sorter *new_sorter(int dir)
{
    struct sorter *sorter = sorter_new(dir, random_size(MIB));
    assert_non_null(sorter);
    return sorter;
}

static void merge_and_compare(int dir, struct sorter *batch, const struct join_rules *rules,
                              uint64_t shard_entries_max)
{
    AUTO_SORTER struct sorter *found_matches = new_sorter(dir);
    AUTO_SORTER struct sorter *found_garbage = new_sorter(dir);
    AUTO_SORTER struct sorter *found_lost_ref = new_sorter(dir);
    const struct findings findings = {found_matches, found_garbage, found_lost_ref};
    const struct merge merge = {.directory = dir,
                                .locks = -1,
                                .shard_entries_max = shard_entries_max,
                                .folds_whole = one_in(8),
                                .rules = rules,
                                .findings = &findings,
                                .on_shard = go_on};
    assert_ok(merge_batch(&merge, batch));
    assert_found(found_matches, &matches);
    assert_found(found_garbage, &garbage);
    assert_found(found_lost_ref, &lost_ref_blocks);
    assert_index_holds_table(dir);
}

static void batches_and_their_replays_agree_with_the_table(int dir)
{
    lay_out_table();
    const uint64_t shard_entries_max = 4 + model.count / (1 + random_below(6));
    for (uint64_t rounds = 2 + random_below(8); rounds > 0; rounds--) {
        AUTO_SORTER struct sorter *batch = new_sorter(dir);
        const struct join_rules rules = {.references_max = UINT64_MAX,
                                         .block_size = 4096,
                                         .rematches_after_release = one_in(2),
                                         .rematches_all = one_in(4),
                                         .ignores_filters = one_in(4)};
        change_table(batch);
        predict(&rules);
        for (int times = one_in(4) ? 2 : 1; times > 0; times--)
            merge_and_compare(dir, batch, &rules, shard_entries_max);
    }
}

/* Copies of one block come in batches, each in a file of its own. */
static void no_block_gets_more_references_than_the_cap(int dir)
{
    enum {
        FILES = 200
    };
    const struct join_rules rules = {.references_max = 2 + random_size(100), .block_size = 4096};
    uint64_t references[FILES] = {0};
    uint64_t staying = 0;
    size_t file = 0;
    while (file < FILES) {
        AUTO_SORTER struct sorter *batch = new_sorter(dir);
        AUTO_SORTER struct sorter *found = new_sorter(dir);
        AUTO_SORTER struct sorter *slots = new_sorter(dir);
        CLEANUP(index_close) struct index index = {0};
        for (size_t left = 10 + random_below(FILES); left > 0 && file < FILES; left--) {
            const uint64_t location = location_make(FIRST_FILE + file, 0);
            assert_ok(batch_add(batch, &(struct change){1000, location, CHANGE_ADD}));
            references[file++] = 1;
        }
        assert_ok(index_open(&index, dir));
        assert_ok(merge_shard(&index, index.ranges[0], batch, &rules,
                              &(struct findings){found, slots, NULL}));
        assert_ok(sorter_seek(found, 0));
        for (const struct tuple *match; (match = sorter_peek(found));) {
            uint64_t *source = &references[location_file(match->word[1]) - FIRST_FILE];
            assert_int_equal(references[location_file(match->word[0]) - FIRST_FILE]--, 1);
            assert_in_range(++*source, 2, rules.references_max);
            assert_ok(sorter_advance(found));
        }
    }
    for (file = 0; file < FILES; file++)
        staying += references[file] > 0;
    assert_int_equal(staying, divide_up(FILES, rules.references_max));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        property_test(batches_and_their_replays_agree_with_the_table, 300),
        property_test(no_block_gets_more_references_than_the_cap, 100),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
