/* Lookups, and match extension. The join alone, on an index of its own, is the model. */
#include "index/merge/batch.h"
#include "index/merge/lookup.h"
#include "index/merge/merge.h"
#include "lib/base/io.h"
#include "lib/state/blocklist.h"
#include "tests/unit/support.h"

#define HOST 1
#define BLOCKS 200000 /* of the first file; the content of each is its number */
#define OLD location_make(FIRST_FILE, 0)
#define NEW location_make(FIRST_FILE + 1, 0)
#define OTHER location_make(FIRST_FILE + 2, 0)
#define SLOTS location_make(FIRST_ARENA, 1024)

struct world {
    struct catalog *catalog;
    int logs, plain, extended;
    uint64_t references_max;
    struct writelog_writer log;
    struct list_editor list;
};

struct outcome {
    struct sorter *matches, *garbage;
    struct batch_span span;
    uint64_t bytes_read;
};

static void outcome_free(struct outcome *outcome)
{
    sorter_free(outcome->matches);
    sorter_free(outcome->garbage);
}

static uint64_t hash_of(uint64_t content)
{
    return checksum(&content, sizeof(content), 0) % HASH_LIMIT | 2;
}

/* Changes a list and logs that, as a scan would. */
static void put(struct world *world, uint64_t location, uint64_t hash, enum change_kind kind)
{
    uint64_t old;
    assert_ok(editor_get(&world->list, location, &old));
    if (entry_is_indexed(old))
        assert_ok(writelog_append(&world->log, CHANGE_REMOVE, location, entry_hash(old)));
    if (hash != HASH_NONE)
        assert_ok(writelog_append(&world->log, kind, location, hash));
    assert_ok(editor_set(&world->list, location, hash));
}

static void write_table(struct world *world, uint64_t location, uint64_t content, uint64_t count)
{
    for (uint64_t i = 0; i < count; i++)
        put(world, location + i, hash_of(content + i), CHANGE_ADD);
}

static int go_on(void *context, uint64_t done, uint64_t total)
{
    (void)context;
    assert_true(done < total);
    return 0;
}

static struct outcome merge(struct world *world, int directory)
{
    struct outcome outcome = {.matches = sorter_new(world->logs, 8 * MIB),
                              .garbage = sorter_new(world->logs, MIB)};
    AUTO_SORTER struct sorter *batch = sorter_new(world->logs, 8 * MIB);
    CLEANUP(index_close) struct index index;
    assert_ok(editor_flush(&world->list));
    assert_ok(writelog_finish(&world->log));
    assert_ok(index_open(&index, directory));
    index.bytes_read = &outcome.bytes_read;
    const struct join_rules rules = {world->references_max, 4096,
                                     .ignores_filters = directory == world->plain,
                                     .never_extends = directory == world->plain};
    const struct extension extension = {world->catalog, world->logs, &index, &rules,
                                        outcome.matches};
    const struct batch_source source = {world->catalog, world->logs, HOST, false, &extension};
    assert_ok(batch_load(batch, &source, UINT64_MAX, &outcome.span));
    const struct merge merge = {
        .directory = directory,
        .locks = -1,
        .shard_entries_max = BLOCKS / 3,
        .bytes_read = &outcome.bytes_read,
        .rules = &rules,
        .findings = &(struct findings){outcome.matches, outcome.garbage, NULL},
        .on_shard = go_on,
    };
    assert_ok(merge_batch(&merge, batch));
    assert_ok(sorter_seek(outcome.matches, 0));
    return outcome;
}

static void mark_shared(struct world *world, uint64_t location)
{
    uint64_t entry;
    assert_ok(editor_get(&world->list, location, &entry));
    if (location_file(location) >= FIRST_FILE)
        assert_ok(editor_set(&world->list, location, entry | ENTRY_MATCHED));
}

struct figures {
    uint64_t extended, bytes_read, plain_bytes_read;
};

/* Merges the logs both ways, which must find the same, and marks the matches as a plan would. */
static struct figures settle(struct world *world)
{
    CLEANUP(outcome_free) struct outcome plain = merge(world, world->plain);
    CLEANUP(outcome_free) struct outcome found = merge(world, world->extended);
    assert_int_equal(plain.span.extended, 0);
    assert_int_equal(sorter_count(found.matches), sorter_count(plain.matches));
    assert_int_equal(sorter_count(found.garbage), sorter_count(plain.garbage));
    for (const struct tuple *expected; (expected = sorter_peek(plain.matches));) {
        struct tuple match = *sorter_peek(found.matches);
        match.word[2] &= ~(uint64_t)MATCH_EXTENDED;
        assert_memory_equal(&match, expected, sizeof(match));
        mark_shared(world, match.word[0]);
        mark_shared(world, match.word[1]);
        assert_ok(sorter_advance(plain.matches));
        assert_ok(sorter_advance(found.matches));
    }
    assert_ok(batch_complete(world->catalog, HOST, &found.span));
    return (struct figures){found.span.extended, found.bytes_read, plain.bytes_read};
}

static struct world *world_new(void **state)
{
    const struct fixture *box = *state;
    struct world *world = calloc(1, sizeof(*world));
    world->catalog = world->list.catalog = box->catalog;
    world->logs = io_open_directory(box->dir, "logs", true);
    world->plain = io_open_directory(box->dir, "plain", true);
    world->extended = io_open_directory(box->dir, "extended", true);
    world->references_max = 1023;
    writelog_init(&world->log, box->catalog, world->logs, HOST);
    write_table(world, OLD, 0, BLOCKS);
    assert_int_equal(settle(world).extended, 0);
    return world;
}

static void world_free(struct world *world)
{
    close_fd(&world->logs);
    close_fd(&world->plain);
    close_fd(&world->extended);
    free(world);
}
DEFINE_CLEANUP(struct world *, world_free)
#define AUTO_WORLD CLEANUP(world_free_p) struct world

static struct lookup_hits look_up(const struct world *world, uint64_t content, uint64_t own)
{
    CLEANUP(index_close) struct index index;
    struct lookup_hits hits;
    assert_ok(index_open(&index, world->extended));
    assert_ok(lookup_hash(
        &index, &(struct lookup){.hash = hash_of(content), .own = own, .entries_max = UINT64_MAX},
        &hits));
    return hits;
}

static void a_lookup_sees_the_newest_change_to_each_entry(void **state)
{
    AUTO_WORLD *world = world_new(state);
    write_table(world, NEW, 0, 2);
    write_table(world, SLOTS, 1, 1);
    put(world, OLD + 2, HASH_NONE, CHANGE_REMOVE);
    settle(world);
    assert_int_equal(look_up(world, 0, 0).files, 2);
    assert_int_equal(look_up(world, 0, 0).slot, 0);
    assert_int_equal(look_up(world, 1, 0).slot, SLOTS);
    assert_true(look_up(world, 1, NEW + 1).has_own);
    assert_false(look_up(world, 1, NEW).has_own);
    assert_int_equal(look_up(world, 2, 0).files, 0);
    for (uint64_t content = 3; content < 2 * BLOCKS; content += 499)
        assert_int_equal(look_up(world, content, 0).file, content < BLOCKS ? OLD + content : 0);
}

static void a_long_range_costs_one_lookup(void **state)
{
    AUTO_WORLD *world = world_new(state);
    write_table(world, NEW, 777, 6000);
    const struct figures figures = settle(world);
    assert_int_equal(figures.extended, 6000);
    assert_true(figures.bytes_read < figures.plain_bytes_read / 10);
}

static void a_range_is_extended_backward_and_past_changed_blocks(void **state)
{
    AUTO_WORLD *world = world_new(state);
    write_table(world, NEW, BLOCKS, 300);
    write_table(world, NEW + 300, 5000, 700);
    put(world, NEW + 1000, HASH_ZERO, CHANGE_ADD);
    write_table(world, NEW + 1001, 5701, 9);
    write_table(world, NEW + 1010, 90000, 200);
    assert_int_equal(settle(world).extended, 909);
}

static void a_shared_block_is_matched_with_its_slot(void **state)
{
    AUTO_WORLD *world = world_new(state);
    write_table(world, NEW, 100, 100);
    settle(world);
    for (uint64_t i = 0; i < 100; i++)
        put(world, SLOTS + i, hash_of(100 + i), CHANGE_KNOWN);
    assert_in_range(settle(world).bytes_read, 0, 16 * TABLE_PAGE_SIZE);
    write_table(world, OTHER, 0, 300);
    assert_int_equal(settle(world).extended, 300);
}

static void a_list_that_is_ahead_of_the_index_is_no_source(void **state)
{
    AUTO_WORLD *world = world_new(state);
    write_table(world, OLD + 100, 5000, 10);
    write_table(world, NEW, 0, 100);
    write_table(world, NEW + 100, 5000, 10);
    put(world, NEW + 50, HASH_NONE, CHANGE_REMOVE);
    assert_int_equal(settle(world).extended, 99);
}

static void a_preference_or_a_dense_batch_is_left_to_the_join(void **state)
{
    AUTO_WORLD *world = world_new(state);
    write_table(world, NEW, 0, 100);
    put(world, OTHER, hash_of(50), CHANGE_PREFER);
    assert_int_equal(settle(world).extended, 0);
    write_table(world, NEW + 100, 100, BLOCKS / 8);
    assert_int_equal(settle(world).extended, 0);
}

static void many_copies_in_one_batch_keep_to_the_cap(void **state)
{
    AUTO_WORLD *world = world_new(state);
    world->references_max = 16;
    for (uint64_t i = 0; i < 40; i++)
        write_table(world, NEW + i * FILE_BLOCKS_MAX, 0, 64);
    assert_int_equal(settle(world).extended, 2 * 64);
}

static void a_stopped_batch_starts_again_and_finds_all(void **state)
{
    AUTO_WORLD *world = world_new(state);
    write_table(world, NEW, 0, 500);
    CLEANUP(outcome_free) struct outcome first = merge(world, world->extended);
    assert_int_equal(first.span.extended, 500);
    first.span.finished = 4096;
    assert_ok(batch_pause(world->catalog, &first.span));
    CLEANUP(outcome_free) struct outcome replay = merge(world, world->extended);
    assert_int_equal(replay.span.finished, 0);
    assert_int_equal(settle(world).extended, 0);
}

static void random_edits_find_what_the_join_finds(void **state)
{
    AUTO_WORLD *world = world_new(state);
    uint64_t extended = 0;
    for (int round = 0; round < 25; round++) {
        for (int edit = 0; edit < 8; edit++)
            write_table(world, location_make(FIRST_FILE + random_below(6), random_below(20000)),
                        random_below(40000) + random_below(4) / 3 * BLOCKS, 1 + random_below(400));
        extended += settle(world).extended;
    }
    assert_true(extended > 5000);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        catalog_test(a_lookup_sees_the_newest_change_to_each_entry),
        catalog_test(a_long_range_costs_one_lookup),
        catalog_test(a_range_is_extended_backward_and_past_changed_blocks),
        catalog_test(a_shared_block_is_matched_with_its_slot),
        catalog_test(a_list_that_is_ahead_of_the_index_is_no_source),
        catalog_test(a_preference_or_a_dense_batch_is_left_to_the_join),
        catalog_test(many_copies_in_one_batch_keep_to_the_cap),
        catalog_test(a_stopped_batch_starts_again_and_finds_all),
        catalog_test(random_edits_find_what_the_join_finds),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
