#include "index/merge/batch.h"
#include "index/merge/merge.h"
#include "lib/fs/fs.h"
#include "lib/state/location.h"
#include "tests/unit/support.h"

#define BLOCK_SIZE 4096
#define NO_CAP UINT64_MAX
#define STAYING_COPY (MATCH_NO_SLOT | MATCH_FINAL)
#define SOME_HASH 1000

static struct sorter *new_sorter(int dir)
{
    struct sorter *sorter = sorter_new(dir, MIB);
    assert_non_null(sorter);
    return sorter;
}

static struct findings new_findings(int dir)
{
    return (struct findings){new_sorter(dir), new_sorter(dir), new_sorter(dir)};
}

static void findings_free(struct findings *findings)
{
    sorter_free(findings->matches);
    sorter_free(findings->garbage);
    sorter_free(findings->lost_ref_blocks);
}
#define AUTO_FINDINGS CLEANUP(findings_free) struct findings

static int go_on(void *context, uint64_t done, uint64_t total)
{
    (void)context;
    assert_true(done < total);
    return 0;
}

static struct findings merge(int dir, struct sorter *batch, uint64_t references_max,
                             uint64_t shard_entries_max)
{
    const struct findings findings = new_findings(dir);
    const struct join_rules rules = {.references_max = references_max, .block_size = BLOCK_SIZE};
    const struct merge merge = {.directory = dir,
                                .locks = -1,
                                .shard_entries_max = shard_entries_max,
                                .rules = &rules,
                                .findings = &findings,
                                .on_shard = go_on};
    assert_ok(merge_batch(&merge, batch));
    assert_ok(sorter_seek(findings.matches, 0));
    return findings;
}

/* Merges changes to `count` blocks that have one hash and lie `step` apart. */
static struct findings merge_copies(int dir, struct change first, uint64_t count, uint64_t step,
                                    uint64_t references_max)
{
    AUTO_SORTER struct sorter *batch = new_sorter(dir);
    for (uint64_t i = 0; i < count; i++, first.location += step)
        assert_ok(batch_add(batch, &first));
    return merge(dir, batch, references_max, SHARD_ENTRIES_MAX);
}

static void take(struct sorter *sorter, uint64_t first, uint64_t second, uint64_t third)
{
    const struct tuple *tuple = sorter_peek(sorter);
    assert_non_null(tuple);
    assert_int_equal(tuple->word[0], first);
    assert_int_equal(tuple->word[1], second);
    assert_int_equal(tuple->word[2], third);
    assert_ok(sorter_advance(sorter));
}

static void assert_same(struct sorter *found, struct sorter *expected)
{
    assert_ok(sorter_seek(found, 0));
    assert_ok(sorter_seek(expected, 0));
    for (const struct tuple *tuple; (tuple = sorter_peek(expected));) {
        take(found, tuple->word[0], tuple->word[1], tuple->word[2]);
        assert_ok(sorter_advance(expected));
    }
    assert_null(sorter_peek(found));
}

/* In the model, each hash can be in two slots and in a few files. */
#define HASHES 120
#define SLOTS 2
#define HOLDERS 6

struct holder {
    bool present;
    bool changed; /* by this batch, in the way of `kind` */
    enum change_kind kind;
};

static uint64_t hash_of(size_t number)
{
    return number * (HASH_LIMIT / HASHES) + 2;
}

static uint64_t location_of(size_t number, size_t holder)
{
    return location_make(holder < SLOTS ? FIRST_ARENA : FIRST_FILE + holder,
                         number * SLOTS + holder % SLOTS);
}

/* The lower, the more reason to keep this copy. */
static int precedence(const struct holder *holders, size_t i)
{
    if (i < SLOTS)
        return 1;
    if (!holders[i].changed)
        return 2;
    return holders[i].kind == CHANGE_PREFER ? 0 : 3;
}

static void predict(const struct holder *holders, size_t number, const struct findings *expected)
{
    size_t best = HOLDERS;
    size_t slots = 0;
    size_t files = 0;
    bool lost_file = false;
    for (size_t i = 0; i < HOLDERS; i++) {
        lost_file |= i >= SLOTS && holders[i].changed && !holders[i].present;
        if (!holders[i].present)
            continue;
        *(i < SLOTS ? &slots : &files) += 1;
        if (best == HOLDERS || precedence(holders, i) < precedence(holders, best))
            best = i;
    }
    const uint64_t source = location_of(number, best);
    const bool preferred = files > 0 && precedence(holders, best) == 0;
    if (lost_file && files > 0)
        assert_ok(sorter_add(expected->lost_ref_blocks, source, 0, 0));
    for (size_t i = 0; i < HOLDERS; i++) {
        const uint64_t location = location_of(number, i);
        if (!holders[i].present || (i == best && files > 0))
            continue;
        if (i < SLOTS)
            assert_ok(sorter_add(expected->garbage, location, hash_of(number), 0));
        else if (holders[i].changed || preferred || slots > 1)
            assert_ok(sorter_add(expected->matches, location, source, preferred ? MATCH_FINAL : 0));
    }
}

/* Returns whether anything changed. */
static bool change_randomly(struct holder *holders, size_t number, struct sorter *batch)
{
    bool any = false;
    for (size_t i = 0; i < HOLDERS; i++) {
        struct holder *holder = &holders[i];
        holder->changed = random_below(6) == 0;
        if (!holder->changed)
            continue;
        holder->present = random_below(5) < 2;
        holder->kind = holder->present ? CHANGE_ADD : CHANGE_REMOVE;
        if (holder->present && i >= SLOTS && random_below(4) == 0)
            holder->kind = CHANGE_PREFER;
        const struct change change = {hash_of(number), location_of(number, i), holder->kind};
        assert_ok(batch_add(batch, &change));
        any = true;
    }
    return any;
}

static void check_random_batches(int dir, int times)
{
    struct holder model[HASHES][HOLDERS] = {0};
    uint64_t matches = 0;
    uint64_t garbage = 0;
    for (int round = 0; round < 20; round++) {
        AUTO_SORTER struct sorter *batch = new_sorter(dir);
        AUTO_FINDINGS expected = new_findings(dir);
        for (size_t number = 0; number < HASHES; number += 1 + random_below(1 + round % 4 * 10))
            if (change_randomly(model[number], number, batch))
                predict(model[number], number, &expected);
        for (int i = 0; i < times; i++) {
            AUTO_FINDINGS found = merge(dir, batch, NO_CAP, HASHES / 4);
            assert_same(found.matches, expected.matches);
            assert_same(found.garbage, expected.garbage);
            assert_same(found.lost_ref_blocks, expected.lost_ref_blocks);
        }
        matches += sorter_count(expected.matches);
        garbage += sorter_count(expected.garbage);
    }
    assert_true(matches > 50 && garbage > 20);
    assert_true(count_names(dir, "*.shard") > 1);
}

static void findings_agree_with_the_model(void **state)
{
    const struct fixture *box = *state;
    check_random_batches(box->dir, 1);
}

static void a_replay_finds_the_same(void **state)
{
    const struct fixture *box = *state;
    check_random_batches(box->dir, 2);
}

static void zeros_match_a_hole_and_stay_out_of_the_index(void **state)
{
    const struct fixture *box = *state;
    struct change zero = {HASH_ZERO, location_make(FIRST_FILE, 0), CHANGE_ADD};
    AUTO_FINDINGS added = merge_copies(box->dir, zero, 3, 1, NO_CAP);
    for (uint64_t i = 0; i < 3; i++)
        take(added.matches, zero.location + i, SOURCE_HOLE, STAYING_COPY);
    assert_null(sorter_peek(added.matches));
    zero.kind = CHANGE_REMOVE;
    AUTO_FINDINGS removed = merge_copies(box->dir, zero, 3, 1, NO_CAP);
    assert_null(sorter_peek(removed.matches));
    assert_int_equal(count_names(box->dir, "*"), 0);
}

static void another_copy_stays_at_the_reference_cap(void **state)
{
    const struct fixture *box = *state;
    const uint64_t cap = 4;
    const uint64_t per_batch = 7;
    for (uint64_t first = 0; first < 3 * per_batch; first += per_batch) {
        const struct change change = {SOME_HASH, location_make(FIRST_FILE + first, 0), CHANGE_ADD};
        AUTO_FINDINGS found = merge_copies(box->dir, change, per_batch, FILE_BLOCKS_MAX, cap);
        for (uint64_t i = first; i < first + per_batch; i++)
            if (i % cap != 0)
                take(found.matches, location_make(FIRST_FILE + i, 0),
                     location_make(FIRST_FILE + align_down(i, cap), 0), i < cap ? 0 : STAYING_COPY);
        assert_null(sorter_peek(found.matches));
    }
}

static void the_cap_holds_when_new_copies_sort_before_old_ones(void **state)
{
    const struct fixture *box = *state;
    const uint64_t cap = 4;
    for (uint64_t first = 100; first > 70; first -= 10) {
        const struct change change = {SOME_HASH, location_make(first, 0), CHANGE_ADD};
        AUTO_FINDINGS found = merge_copies(box->dir, change, cap, FILE_BLOCKS_MAX, cap);
        for (uint64_t i = 1; i < cap; i++)
            take(found.matches, location_make(first + i, 0), change.location,
                 first == 100 ? 0 : STAYING_COPY);
        assert_null(sorter_peek(found.matches));
    }
}

static void a_repeated_block_is_shared_in_long_ranges(void **state)
{
    const struct fixture *box = *state;
    const uint64_t plain = 256;
    const uint64_t pattern = 256 * KIB / BLOCK_SIZE;
    const uint64_t stretch = EXTENT_SIZE_MAX / BLOCK_SIZE;
    const uint64_t count = plain + stretch + 3 * pattern;
    const uint64_t start = location_make(FIRST_FILE, 5);
    AUTO_FINDINGS found =
        merge_copies(box->dir, (struct change){SOME_HASH, start, CHANGE_ADD}, count, 1, 1023);
    for (uint64_t i = 1; i < plain; i++)
        take(found.matches, start + i, start, 0);
    for (uint64_t kept = start + plain; kept < start + count; kept += stretch)
        for (uint64_t i = pattern; i < MIN(stretch, start + count - kept); i++)
            take(found.matches, kept + i, kept + i % pattern, STAYING_COPY);
    assert_null(sorter_peek(found.matches));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        fixture_test(findings_agree_with_the_model),
        fixture_test(a_replay_finds_the_same),
        fixture_test(zeros_match_a_hole_and_stay_out_of_the_index),
        fixture_test(another_copy_stays_at_the_reference_cap),
        fixture_test(the_cap_holds_when_new_copies_sort_before_old_ones),
        fixture_test(a_repeated_block_is_shared_in_long_ranges),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
