/* The model of a plan is its matches, block by block. */
#include "index/plan/plan_order.h"
#include "tests/unit/property.h"

#define FILES_MAX 150
#define LEADING_FILES 64
#define RUNS_LOOKED_AT 1024
#define SPAN 64

struct plan {
    struct volume volume;
    struct tuple *matches; /* sorted, and only the first for each block */
    size_t count, capacity;
    size_t file_count;
    struct planned_file {
        uint64_t id;
        size_t first, count; /* of `matches` */
        size_t added, ranges;
        size_t turn;          /* from 1, or 0 before it has come */
        uint64_t last_source; /* of those with lower IDs */
    } files[FILES_MAX];
};

static void plan_free(struct plan *plan)
{
    free(plan->matches);
    free(plan);
}
DEFINE_CLEANUP(struct plan *, plan_free)

static uint64_t random_source(const struct plan *plan, uint64_t length)
{
    if (one_in(8))
        return SOURCE_HOLE;
    const uint64_t file = one_in(8) ? FIRST_ARENA : plan->files[random_below(plan->file_count)].id;
    return location_make(file, random_size(FILE_BLOCKS_MAX - length));
}

/* Stretches that overlap, touch or lie apart, and that often continue the source of the last. */
static void add_matches(struct plan *plan, struct planned_file *file, struct sorter *sorter)
{
    const uint64_t longest = EXTENT_SIZE_MAX / volume_block_size(&plan->volume);
    uint64_t block = one_in(2) ? 0 : FILE_BLOCKS_MAX - MIB - random_size(FILE_BLOCKS_MAX / 2);
    uint64_t source = SOURCE_HOLE, flags = 0;
    for (size_t left = one_in(100) ? 2 * RUNS_LOOKED_AT : 1 + random_size(12); left > 0; left--) {
        const uint64_t length = one_in(2000) ? longest + random_below(3) - 1 : 1 + random_size(20);
        if (!one_in(3) || location_block(source) + length >= FILE_BLOCKS_MAX)
            source = random_source(plan, length);
        flags = one_in(2) ? flags ^ MATCH_EXTENDED : random_below(8);
        block += one_in(2) ? 0 : random_below(4);
        block -= one_in(8) ? MIN(block, 2) : 0;
        assert_ok(array_reserve(&plan->matches, &plan->capacity, plan->count + length,
                                sizeof(struct tuple)));
        for (uint64_t i = 0; i < length; i++, source += source != SOURCE_HOLE) {
            const uint64_t location = location_make(file->id, block++);
            plan->matches[plan->count++] = (struct tuple){{location, source, flags}};
            assert_ok(sorter_add(sorter, location, source, flags));
        }
        file->added += length;
    }
}

static void drop_second_matches(struct plan *plan, struct planned_file *file)
{
    struct tuple *matches = plan->matches + file->first;
    qsort(matches, file->added, sizeof(*matches), order_tuples);
    for (size_t i = 0; i < file->added; i++)
        if (i == 0 || matches[i].word[0] != matches[file->count - 1].word[0])
            matches[file->count++] = matches[i];
    plan->count = file->first + file->count;
}

static struct plan *random_plan(struct sorter *sorter)
{
    struct plan *plan = calloc(1, sizeof(*plan));
    assert_non_null(plan);
    plan->volume.identity.method.block_size = 4096 << random_below(9);
    plan->file_count = one_in(4) ? 1 + random_below(FILES_MAX) : 1 + random_size(FILES_MAX);
    uint64_t id = one_in(2) ? FIRST_FILE : FILE_ID_LIMIT - 4 * FILES_MAX;
    for (size_t i = 0; i < plan->file_count; i++, id += 1 + random_below(4))
        plan->files[i].id = id;
    for (struct planned_file *file = plan->files; file < plan->files + plan->file_count; file++) {
        file->first = plan->count;
        add_matches(plan, file, sorter);
        drop_second_matches(plan, file);
    }
    return plan;
}

static struct planned_file *find_file(struct plan *plan, uint64_t id)
{
    for (size_t i = 0; i < plan->file_count; i++)
        if (plan->files[i].id == id)
            return &plan->files[i];
    return NULL;
}

static bool continues(const struct tuple *last, const struct tuple *next)
{
    return next->word[0] == last->word[0] + 1 &&
           next->word[1] == last->word[1] + (last->word[1] != SOURCE_HOLE) &&
           ((next->word[2] ^ last->word[2]) & ~(uint64_t)MATCH_EXTENDED) == 0;
}

/* Returns the match after those that the range stands for. */
static const struct tuple *assert_longest_range(const struct volume *volume,
                                                const struct dedupe_range *range,
                                                const struct tuple *match, const struct tuple *end)
{
    const uint64_t longest = EXTENT_SIZE_MAX / volume_block_size(volume);
    uint64_t flags = UINT64_MAX, blocks = 0;
    assert_true(match < end);
    assert_int_equal(range->offset, volume_offset(volume, match->word[0]));
    assert_int_equal(range->source, location_file(match->word[1]));
    assert_int_equal(range->source_offset, volume_offset(volume, match->word[1]));
    do
        flags &= match++->word[2];
    while (++blocks < longest && match < end && continues(match - 1, match));
    assert_int_equal(range->length, blocks * volume_block_size(volume));
    assert_int_equal(range->flags, flags);
    return match;
}

static void read_order(struct plan *plan, struct sorter *order)
{
    size_t turn = 0;
    assert_ok(sorter_seek(order, 0));
    for (uint64_t id; (id = plan_order_file(order)) != NO_FILE;) {
        struct planned_file *file = find_file(plan, id);
        assert_non_null(file);
        assert_int_equal(file->turn, 0);
        file->turn = ++turn;
        const struct tuple *match = plan->matches + file->first, *end = match + file->count;
        for (struct dedupe_range range; plan_order_read(order, &plan->volume, id, &range) == 1;
             file->ranges++) {
            match = assert_longest_range(&plan->volume, &range, match, end);
            if (range.source < id)
                file->last_source = MAX(file->last_source, range.source);
        }
        assert_ptr_equal(match, end);
    }
    assert_int_equal(turn, plan->file_count);
}

static bool has_more_matches(const struct planned_file *a, const struct planned_file *b)
{
    return a->added > b->added || (a->added == b->added && a->id < b->id);
}

static bool leads(const struct plan *plan, const struct planned_file *file,
                  const struct plan_order_rules *rules)
{
    size_t ahead = 0;
    for (size_t i = 0; i < plan->file_count; i++)
        ahead += has_more_matches(&plan->files[i], file);
    return file->added >= rules->leading_matches_min && ahead < LEADING_FILES;
}

static bool has_source(const struct plan *plan, const struct planned_file *file, uint64_t id)
{
    for (size_t i = 0; i < file->count; i++)
        if (location_file(plan->matches[file->first + i].word[1]) == id)
            return true;
    return false;
}

static uint64_t grouping_of(const struct planned_file *file)
{
    return file->ranges >= RUNS_LOOKED_AT ? file->id : file->last_source;
}

static void assert_order(const struct plan *plan, const struct plan_order_rules *rules)
{
    bool is_leading[FILES_MAX];
    for (size_t i = 0; i < plan->file_count; i++)
        is_leading[i] = leads(plan, &plan->files[i], rules);
    for (size_t i = 0; i < plan->file_count; i++) {
        for (size_t j = i + 1; j < plan->file_count; j++) {
            const struct planned_file *low = &plan->files[i], *high = &plan->files[j];
            const bool is_first = low->turn < high->turn;
            if (is_leading[i] != is_leading[j])
                assert_int_equal(is_first, is_leading[i]);
            else if (is_leading[i] && !rules->sources_first)
                assert_int_equal(is_first, has_more_matches(low, high));
            else if (has_source(plan, high, low->id))
                assert_true(is_first);
            else if (!is_leading[i])
                assert_int_equal(is_first, grouping_of(low) <= grouping_of(high));
        }
    }
}

static void the_plan_has_each_match_once_in_long_ranges_and_in_order(int dir)
{
    AUTO_SORTER struct sorter *matches = sorter_new(dir, random_size(MIB));
    AUTO_SORTER struct sorter *order = sorter_new(dir, random_size(MIB));
    assert_true(matches && order);
    CLEANUP(plan_free_p) struct plan *plan = random_plan(matches);
    const struct plan_order_rules rules = {random_size(200), one_in(2)};
    assert_ok(plan_order_fill(matches, &plan->volume, &rules, order));
    read_order(plan, order);
    assert_order(plan, &rules);
}

/* Notes where each byte of the destination comes from. 0 is for one that no range has. */
static void paint(uint64_t *canvas, const struct dedupe_range *range)
{
    for (uint64_t at = range->offset; at < range_end(range); at++) {
        const uint64_t from =
            range->source_offset + (range->source == NO_FILE ? 0 : at - range->offset);
        assert_true(at < SPAN && canvas[at] == 0);
        canvas[at] = 1 + location_make(range->source, from * 8 + range->flags);
    }
}

static void clipping_and_joining_keep_each_bytes_source(int dir)
{
    (void)dir;
    CLEANUP(ranges_free) struct range_list whole = {0};
    CLEANUP(ranges_free) struct range_list joined = {0};
    uint64_t before[SPAN] = {0}, after[SPAN] = {0};
    for (uint64_t at = random_below(3); at < SPAN - 8; at += random_size(4)) {
        struct dedupe_range range = {at, random_below(8), 0, (uint32_t)random_below(3), 0};
        range.flags = one_in(4) ? MATCH_FINAL : 0;
        range.source_offset = range.source == NO_FILE ? 0 : at + random_size(4);
        paint(before, &range);
        assert_ok(ranges_join(&whole, range));
        at += range.length;
    }
    const uint64_t first = random_size(SPAN), last = SPAN - random_size(SPAN);
    for (uint64_t start = first, end; start < last; start = end) {
        end = start + random_below(12);
        end = MIN(end, last);
        for (size_t i = 0; i < whole.count; i++)
            assert_ok(ranges_join(&joined, range_clip(&whole.items[i], start, end)));
    }
    size_t touched = 0;
    for (size_t i = 0; i < whole.count; i++)
        touched += MAX(whole.items[i].offset, first) < MIN(range_end(&whole.items[i]), last);
    assert_int_equal(joined.count, touched);
    for (size_t i = 0; i < joined.count; i++)
        paint(after, &joined.items[i]);
    for (uint64_t at = 0; at < SPAN; at++)
        assert_int_equal(after[at], at >= first && at < last ? before[at] : 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        property_test(the_plan_has_each_match_once_in_long_ranges_and_in_order, 500),
        property_test(clipping_and_joining_keep_each_bytes_source, 5000),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
