/* Weak hashes against an index of 16 TiB, which has 2^32 blocks.
 *
 * Only the entries that have a hash of the batch can take part in a join. So the index has just
 * those: for each hash, as many false ones as 2^32 random blocks would give it, at random places
 * before and after the true source. */
#include "index/merge/batch.h"
#include "index/merge/merge.h"
#include "index/merge/neighbours.h"
#include "lib/base/io.h"
#include "lib/state/blocklist.h"
#include "tests/unit/support.h"

#define BLOCKS 100000
#define OTHER_FILES 4096 /* of 4 GiB each */
#define OLD location_make(FIRST_FILE + OTHER_FILES / 2, 0)
#define NEW location_make(FIRST_FILE + OTHER_FILES + 1, 0)

struct world {
    struct catalog *catalog;
    int index;
    struct list_editor old_list, new_list;
    struct sorter *old, *new;
    uint64_t duplicates, lone_duplicates;
};

struct outcome {
    uint64_t found, in_vain, garbage;
};

static uint64_t weak_hash(uint64_t content)
{
    return (checksum(&content, sizeof(content), 0) % HASH_LIMIT & ~UINT64_C(7)) | HASH_WEAK;
}

static void add(struct sorter *batch, struct list_editor *list, uint64_t location, uint64_t hash)
{
    assert_ok(batch_add(batch, &(struct change){hash, location, CHANGE_ADD}));
    if (list)
        assert_ok(editor_set(list, location, hash));
}

/* A binomial distribution of 64 draws stands for that of 2^32, with the same mean of 1. */
static void add_false_entries(struct world *world, uint64_t hash)
{
    for (int draw = 0; draw < 64; draw++) {
        const uint64_t file = FIRST_FILE + random_below(OTHER_FILES + 1);
        if (random_below(64) == 0 && file != location_file(OLD))
            add(world->old, NULL, location_make(file, random_below(1 << 20)), hash);
    }
}

/* A tenth of the new file is in the old one too, at the same offsets. As in disk images, half of
 * the duplicate ranges have under 4 blocks, and most of the bytes are in long ones. */
static void fill(struct world *world, bool has_false_entries)
{
    for (uint64_t block = 0; block < BLOCKS;) {
        const uint64_t length = 1 + random_below(random_below(2) ? 3 : 200);
        for (uint64_t i = 0; i < 10 * length; i++, block++) {
            add(world->new, &world->new_list, NEW + block, weak_hash(block));
            if (i < length)
                add(world->old, &world->old_list, OLD + block, weak_hash(block));
            if (has_false_entries)
                add_false_entries(world, weak_hash(block));
        }
        world->duplicates += length;
        world->lone_duplicates += length == 1;
    }
    assert_ok(editor_flush(&world->old_list));
    assert_ok(editor_flush(&world->new_list));
}

static int go_on(void *context, uint64_t done, uint64_t total)
{
    (void)context, (void)done, (void)total;
    return 0;
}

static struct sorter *merge(const struct world *world, struct sorter *batch, bool is_large,
                            uint64_t *garbage_count)
{
    struct sorter *matches = sorter_new(world->index, 8 * MIB);
    AUTO_SORTER struct sorter *garbage = sorter_new(world->index, MIB);
    const struct merge merge = {
        .directory = world->index,
        .locks = -1,
        .shard_entries_max = SHARD_ENTRIES_MAX,
        .rules = &(struct join_rules){1023, 4096, .weak_bit = HASH_WEAK, .is_large = is_large},
        .findings = &(struct findings){matches, garbage, NULL},
        .on_shard = go_on,
    };
    assert_ok(merge_batch(&merge, batch));
    *garbage_count = sorter_count(garbage);
    return matches;
}

static void count(struct sorter *matches, struct outcome *outcome)
{
    assert_ok(sorter_seek(matches, 0));
    for (const struct tuple *match; (match = sorter_peek(matches));) {
        ++*(match->word[0] - NEW == match->word[1] - OLD ? &outcome->found : &outcome->in_vain);
        assert_ok(sorter_advance(matches));
    }
}

/* Gives what the join has found in `*unchecked`. */
static struct outcome play(struct world *world, bool is_large, struct outcome *unchecked)
{
    struct outcome outcome = {0};
    uint64_t changed = 0;
    sorter_free(merge(world, world->old, is_large, &outcome.garbage));
    AUTO_SORTER struct sorter *matches = merge(world, world->new, is_large, &outcome.garbage);
    AUTO_SORTER struct sorter *checked = sorter_new(world->index, 8 * MIB);
    assert_ok(neighbours_check(world->catalog, matches, checked, &changed));
    *unchecked = (struct outcome){0};
    count(matches, unchecked);
    count(checked, &outcome);
    return outcome;
}

static struct world *world_new(void **state)
{
    const struct fixture *box = *state;
    struct world *world = calloc(1, sizeof(*world));
    world->catalog = world->old_list.catalog = world->new_list.catalog = box->catalog;
    world->index = io_open_directory(box->dir, "index", true);
    world->old = sorter_new(box->dir, 8 * MIB);
    world->new = sorter_new(box->dir, 8 * MIB);
    return world;
}

static void world_free(struct world *world)
{
    sorter_free(world->old);
    sorter_free(world->new);
    close_fd(&world->index);
    free(world);
}
DEFINE_CLEANUP(struct world *, world_free)
#define AUTO_WORLD CLEANUP(world_free_p) struct world

static void under_a_hundredth_is_compared_in_vain_at_16_tib(void **state)
{
    AUTO_WORLD *world = world_new(state);
    struct outcome unchecked;
    fill(world, true);
    const struct outcome outcome = play(world, true, &unchecked);
    print_message("of %lu duplicates: %lu found and %lu in vain; without neighbours %lu and %lu\n",
                  (unsigned long)world->duplicates, (unsigned long)outcome.found,
                  (unsigned long)outcome.in_vain, (unsigned long)unchecked.found,
                  (unsigned long)unchecked.in_vain);
    assert_true(unchecked.in_vain > 5 * unchecked.found);
    assert_true(100 * outcome.in_vain < outcome.found);
    assert_true(100 * outcome.found > 97 * world->duplicates);
}

static void a_small_index_keeps_lone_blocks(void **state)
{
    AUTO_WORLD *world = world_new(state);
    struct outcome unchecked;
    fill(world, false);
    assert_true(world->lone_duplicates > 0);
    assert_int_equal(play(world, false, &unchecked).found, world->duplicates);
}

static void a_large_index_drops_only_lone_blocks(void **state)
{
    AUTO_WORLD *world = world_new(state);
    struct outcome unchecked;
    fill(world, false);
    assert_int_equal(play(world, true, &unchecked).found,
                     world->duplicates - world->lone_duplicates);
}

static uint64_t garbage_of_two_slots(void **state, bool is_large)
{
    AUTO_WORLD *world = world_new(state);
    struct outcome unchecked;
    add(world->old, NULL, location_make(FIRST_ARENA, 1024), weak_hash(1));
    add(world->old, NULL, OLD, weak_hash(1));
    add(world->new, NULL, location_make(FIRST_ARENA, 2048), weak_hash(1));
    return play(world, is_large, &unchecked).garbage;
}

static void a_small_index_has_one_slot_for_a_hash(void **state)
{
    assert_int_equal(garbage_of_two_slots(state, false), 1);
}

static void a_large_index_keeps_the_slots_of_blocks_that_may_differ(void **state)
{
    assert_int_equal(garbage_of_two_slots(state, true), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        catalog_test(under_a_hundredth_is_compared_in_vain_at_16_tib),
        catalog_test(a_small_index_keeps_lone_blocks),
        catalog_test(a_large_index_drops_only_lone_blocks),
        catalog_test(a_small_index_has_one_slot_for_a_hash),
        catalog_test(a_large_index_keeps_the_slots_of_blocks_that_may_differ),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
