/* Merging a batch while other hosts do the same. */
#include "index/merge/batch.h"
#include "index/merge/merge.h"
#include "lib/base/io.h"
#include "lib/state/location.h"
#include "tests/unit/support.h"

#include <sys/file.h>

#define HASHES 256
#define SMALL_SHARD 100
#define TURNS_MAX 64

/* One host's merge of a file that has every hash once. */
struct host_merge {
    int index, locks;
    uint64_t host, file, shard_entries_max;
    void (*before_shard)(struct host_merge *merge, uint64_t done, uint64_t total);
    int held_lock;
    size_t turns;
    uint64_t done[TURNS_MAX]; /* shards, before each turn */
    uint64_t matches;
    uint64_t first_block; /* of the first match, or HASHES */
    bool stops;           /* after one shard */
};

static uint64_t hash_of(uint64_t block)
{
    return block * (HASH_LIMIT / HASHES) + 2;
}

static int on_shard(void *context, uint64_t done, uint64_t total)
{
    struct host_merge *merge = context;
    assert_true(merge->turns < TURNS_MAX);
    merge->done[merge->turns++] = done;
    if (merge->before_shard)
        merge->before_shard(merge, done, total);
    return merge->stops && done > 0 ? -ECANCELED : 0;
}

static void table(struct host_merge *host)
{
    AUTO_SORTER struct sorter *batch = sorter_new(host->locks, MIB);
    AUTO_SORTER struct sorter *matches = sorter_new(host->locks, MIB);
    AUTO_SORTER struct sorter *garbage = sorter_new(host->locks, MIB);
    for (uint64_t block = 0; block < HASHES; block++)
        assert_ok(batch_add(
            batch, &(struct change){hash_of(block), location_make(host->file, block), CHANGE_ADD}));
    const struct merge merge = {
        .directory = host->index,
        .locks = host->locks,
        .host = host->host,
        .shard_entries_max = host->shard_entries_max,
        .rules = &(struct join_rules){UINT64_MAX, 4096, .rematches_after_release = true},
        .findings = &(struct findings){matches, garbage, NULL},
        .on_shard = on_shard,
        .context = host,
    };
    assert_int_equal(merge_batch(&merge, batch), host->stops ? -ECANCELED : 0);
    assert_ok(sorter_seek(matches, 0));
    host->matches = sorter_count(matches);
    host->first_block = host->matches ? location_block(sorter_peek(matches)->word[0]) : HASHES;
}

static struct host_merge next_host(const struct host_merge *last)
{
    return (struct host_merge){.index = last->index,
                               .locks = last->locks,
                               .file = last->file + 1,
                               .shard_entries_max = SHARD_ENTRIES_MAX};
}

/* Makes an index of several shards, and returns the host that is to merge next. */
static struct host_merge fill(int index, int locks, struct index *shards)
{
    struct host_merge first = {index, locks, .file = FIRST_FILE, .shard_entries_max = SMALL_SHARD};
    table(&first);
    assert_ok(index_open(shards, index));
    assert_true(shards->count > 2);
    return next_host(&first);
}

static void hosts_start_at_different_shards(void **state)
{
    const struct fixture *box = *state;
    AUTO_CLOSE int index = io_open_directory(box->dir, "index", true);
    CLEANUP(index_close) struct index shards = {0};
    struct host_merge host = fill(index, box->dir, &shards);
    for (size_t i = 0; i < shards.count; i++, host = next_host(&host)) {
        host.host = 5 * shards.count + i;
        host.stops = true;
        table(&host);
        assert_int_equal(hash_of(host.first_block), shards.ranges[i].start + 2);
    }
}

static void release_when_last(struct host_merge *merge, uint64_t done, uint64_t total)
{
    if (done + 1 == total)
        close_fd(&merge->held_lock);
}

static void a_busy_shard_is_passed_over_and_merged_last(void **state)
{
    const struct fixture *box = *state;
    AUTO_CLOSE int index = io_open_directory(box->dir, "index", true);
    CLEANUP(index_close) struct index shards = {0};
    struct host_merge host = fill(index, box->dir, &shards);
    host.held_lock = shard_open_lock(box->dir, shards.ranges[0]);
    host.before_shard = release_when_last;
    assert_ok(io_lock(host.held_lock, LOCK_EX));
    alarm(120); /* a merge that waited for the lock would never end */
    table(&host);
    alarm(0);
    assert_int_equal(host.turns, shards.count + 1);
    for (size_t turn = 1; turn < host.turns; turn++)
        assert_int_equal(host.done[turn], turn - 1);
    assert_int_equal(host.matches, HASHES);
}

static void let_another_split(struct host_merge *merge, uint64_t done, uint64_t total)
{
    (void)total;
    if (done != 1)
        return;
    struct host_merge other = next_host(merge);
    other.shard_entries_max = SMALL_SHARD / 2;
    table(&other);
}

static void a_split_made_meanwhile_is_followed(void **state)
{
    const struct fixture *box = *state;
    AUTO_CLOSE int index = io_open_directory(box->dir, "index", true);
    CLEANUP(index_close) struct index before = {0};
    CLEANUP(index_close) struct index after = {0};
    struct host_merge host = fill(index, box->dir, &before);
    host.before_shard = let_another_split;
    table(&host);
    assert_int_equal(host.matches, HASHES);
    assert_ok(index_open(&after, index));
    assert_int_equal(count_names(index, "*.shard"), after.count);
    for (size_t i = 0; i < before.count; i++)
        assert_false(shard_exists(&after, before.ranges[i]));
}

/* Merges changes to one hash, and returns how many blocks are then to be shared. */
static uint64_t matches_after(int dir, const struct change *changes, size_t count)
{
    AUTO_SORTER struct sorter *batch = sorter_new(dir, MIB);
    AUTO_SORTER struct sorter *matches = sorter_new(dir, MIB);
    AUTO_SORTER struct sorter *garbage = sorter_new(dir, MIB);
    CLEANUP(index_close) struct index index = {0};
    assert_ok(index_open(&index, dir));
    for (size_t i = 0; i < count; i++)
        assert_ok(batch_add(batch, &changes[i]));
    assert_ok(merge_shard(&index, index.ranges[0], batch,
                          &(struct join_rules){UINT64_MAX, 4096, .rematches_after_release = true},
                          &(struct findings){matches, garbage, NULL}));
    return sorter_count(matches);
}

static void the_files_of_a_released_slot_are_matched_again(void **state)
{
    const struct fixture *box = *state;
    const uint64_t slot = location_make(FIRST_ARENA, 2000);
    const struct change all[] = {{9, slot, CHANGE_ADD},
                                 {9, slot + 1, CHANGE_ADD},
                                 {9, location_make(FIRST_FILE, 0), CHANGE_ADD},
                                 {9, location_make(FIRST_FILE + 1, 0), CHANGE_ADD}};
    assert_int_equal(matches_after(box->dir, all, ARRAY_SIZE(all)), 2);
    assert_int_equal(matches_after(box->dir, &(struct change){9, slot + 1, CHANGE_REMOVE}, 1), 2);
    assert_int_equal(matches_after(box->dir, &(struct change){9, slot, CHANGE_REMOVE}, 1), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        fixture_test(hosts_start_at_different_shards),
        fixture_test(a_busy_shard_is_passed_over_and_merged_last),
        fixture_test(a_split_made_meanwhile_is_followed),
        fixture_test(the_files_of_a_released_slot_are_matched_again),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
