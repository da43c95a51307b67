#include "index/shard/cursor.h"
#include "index/shard/packing.h"
#include "index/shard/writer.h"
#include "lib/base/io.h"
#include "lib/state/location.h"
#include "tests/unit/support.h"

#define ENTRIES 40000 /* more pages than are written at once */

static struct change model[ENTRIES];

static int compare_changes(const void *left, const void *right)
{
    const struct change *a = left;
    const struct change *b = right;
    return a->hash != b->hash ? compare_u64(&a->hash, &b->hash)
                              : compare_u64(&a->location, &b->location);
}

static uint64_t even_hash(void)
{
    return random_below(HASH_LIMIT);
}

static uint64_t low_hash(void)
{
    return even_hash() >> random_below(HASH_BITS);
}

static uint64_t high_hash(void)
{
    return HASH_LIMIT - 1 - low_hash();
}

static uint64_t repeated_hash(void)
{
    return random_below(5) << 40;
}

/* Returns a descriptor of the table's file. */
static int write_table(int dir, uint64_t (*next_hash)(void), struct table *table)
{
    uint64_t removals = 0;
    for (size_t i = 0; i < ENTRIES; i++) {
        model[i].hash = next_hash();
        model[i].location = i == 0 ? UINT64_MAX : random_word();
        model[i].kind = random_below(CHANGE_KINDS);
        removals += model[i].kind == CHANGE_REMOVE;
    }
    qsort(model, ENTRIES, sizeof(*model), compare_changes);
    CLEANUP(table_writer_free_p) struct table_writer *writer = NULL;
    assert_ok(table_writer_new(dir, false, &writer));
    for (size_t i = 0; i < ENTRIES; i++)
        assert_ok(table_writer_add(writer, &model[i]));
    assert_ok(table_writer_finish(writer, table));
    assert_int_equal(table->entries, ENTRIES);
    assert_int_equal(table->removals, removals);
    assert_true(table->pages > TABLE_WRITE_PAGES);
    return io_open(dir, table_name(table).text, O_RDWR);
}

static void assert_at(const struct table_cursor *cursor, size_t index)
{
    assert_int_equal(cursor->current->hash, index < ENTRIES ? model[index].hash : HASH_END);
    if (index < ENTRIES) {
        assert_int_equal(cursor->current->location, model[index].location);
        assert_int_equal(cursor->current->kind, model[index].kind);
    }
}

/* Whatever comes before an error must be right. */
static int read_all(int dir, const struct table *table, unsigned bits)
{
    CLEANUP(table_cursor_free) struct table_cursor cursor;
    table_cursor_init(&cursor, &(struct table_context){dir, {0, bits}, NULL}, table);
    TRY(table_cursor_seek(&cursor, 0));
    for (size_t i = 0; i < ENTRIES; i++) {
        assert_at(&cursor, i);
        TRY(table_cursor_advance(&cursor, 1));
    }
    assert_at(&cursor, ENTRIES);
    return table_verify_filter(&cursor.pages.context, table);
}

static void check_seeks(int dir, const struct table *table, size_t stride)
{
    CLEANUP(table_cursor_free) struct table_cursor cursor;
    size_t at = 0;
    table_cursor_init(&cursor, &(struct table_context){.directory = dir}, table);
    for (size_t aim = random_below(stride); aim < ENTRIES; aim += 1 + random_below(stride)) {
        const uint64_t hash = model[aim].hash + random_below(2);
        while (at < ENTRIES && model[at].hash < hash)
            at++;
        assert_ok(table_cursor_seek(&cursor, hash));
        assert_at(&cursor, at);
        if (at + 1 < ENTRIES && model[at + 1].hash == model[at].hash && random_below(50) == 0) {
            for (size_t i = at + 1; i < ENTRIES && model[i].hash == model[at].hash; i++)
                assert_ok(table_cursor_advance(&cursor, 1));
            assert_ok(table_cursor_go_back(&cursor));
            assert_at(&cursor, at);
        }
    }
    assert_ok(table_cursor_seek(&cursor, HASH_LIMIT));
    assert_at(&cursor, ENTRIES);
}

static void reads_and_seeks_however_hashes_are_spread(void **state)
{
    const struct fixture *box = *state;
    uint64_t (*const spreads[])(void) = {even_hash, low_hash, high_hash, repeated_hash};
    for (size_t i = 0; i < ARRAY_SIZE(spreads); i++) {
        struct table table;
        AUTO_CLOSE int fd = write_table(box->dir, spreads[i], &table);
        assert_ok(read_all(box->dir, &table, 0));
        for (size_t stride = 2; stride < ENTRIES; stride += 1 + stride / 8)
            check_seeks(box->dir, &table, stride);
    }
}

static void every_corrupted_page_is_noticed(void **state)
{
    const struct fixture *box = *state;
    struct table table;
    AUTO_CLOSE int fd = write_table(box->dir, even_hash, &table);
    for (uint64_t page = 0; page < table.pages + table.filter_pages; page++) {
        const uint64_t offsets[] = {page % PAGE_HEADER_SIZE, random_below(TABLE_PAGE_SIZE),
                                    TABLE_PAGE_SIZE - 1};
        for (size_t i = 0; i < ARRAY_SIZE(offsets); i++) {
            flip_bit(box->dir, table_name(&table).text, page * TABLE_PAGE_SIZE + offsets[i]);
            assert_int_equal(read_all(box->dir, &table, 0), ERROR_DAMAGED);
            flip_bit(box->dir, table_name(&table).text, page * TABLE_PAGE_SIZE + offsets[i]);
        }
    }
    assert_ok(read_all(box->dir, &table, 0));
}

static void misplaced_and_missing_pages_are_noticed(void **state)
{
    const struct fixture *box = *state;
    struct table table;
    AUTO_CLOSE int fd = write_table(box->dir, even_hash, &table);
    struct table other = table;
    other.id++;
    assert_int_equal(read_all(box->dir, &other, 0), ERROR_DAMAGED);
    assert_int_equal(read_all(box->dir, &table, 1), ERROR_DAMAGED);
    assert_ok(io_truncate(fd, table.pages * TABLE_PAGE_SIZE - 1));
    assert_int_equal(read_all(box->dir, &table, 0), ERROR_DAMAGED);

    uint8_t page[TABLE_PAGE_SIZE];
    assert_ok(io_read(fd, page, sizeof(page), 0));
    assert_ok(io_write(fd, page, sizeof(page), (table.pages - 1) * TABLE_PAGE_SIZE));
    assert_int_equal(read_all(box->dir, &table, 0), ERROR_DAMAGED);
}

static void empty_and_unfinished_tables_leave_no_file(void **state)
{
    const struct fixture *box = *state;
    struct table_writer *writer;
    struct table table;
    assert_ok(table_writer_new(box->dir, false, &writer));
    assert_ok(table_writer_finish(writer, &table));
    table_writer_free(writer);
    assert_int_equal(table.entries, 0);
    assert_ok(table_writer_new(box->dir, false, &writer));
    assert_ok(table_writer_add(writer, &(struct change){.hash = 2}));
    table_writer_free(writer);
    assert_int_equal(count_names(box->dir, "*"), 0);
}

/* Every width, and all classes in one page. */
static void pages_give_back_what_was_packed(void **state)
{
    (void)state;
    static struct change unpacked[PAGE_ENTRIES_MAX];
    uint8_t page[TABLE_PAGE_SIZE];
    for (int round = 0; round < 2000; round++) {
        const size_t count = 1 + random_below(2 * PAGE_ENTRIES_MAX >> random_below(12));
        const uint64_t step_limit = 1 + ((HASH_LIMIT / count - 1) >> random_below(54));
        const uint64_t file_limit = FILE_ID_LIMIT >> random_below(31);
        const uint64_t block_limit = FILE_BLOCKS_MAX >> random_below(35);
        const uint64_t kinds = 1 + random_below(CHANGE_KINDS);
        for (size_t i = 0, hash = 0; i < count; i++)
            model[i] =
                (struct change){hash += random_below(2) * random_below(step_limit),
                                location_make(random_below(file_limit) >> random_below(2) * 28,
                                              random_below(block_limit) >> random_below(3) * 11),
                                random_below(kinds)};
        const size_t packed = page_pack(page, model, count, random_below(PAGE_ENTRIES_MAX));
        assert_in_range(packed, MIN(count, 256), count);
        const struct page_reader reader = {.body = page + PAGE_HEADER_SIZE,
                                           .first_hash = model[0].hash,
                                           .last_hash = model[packed - 1].hash};
        assert_int_equal(page_unpack(&reader, unpacked), packed);
        for (size_t i = 0; i < packed; i++)
            assert_true(compare_changes(&unpacked[i], &model[i]) == 0 &&
                        unpacked[i].kind == model[i].kind);
        /* Under a right checksum, a wrong header still leads nowhere outside the page. */
        page[PAGE_HEADER_SIZE + random_below(12)] = (uint8_t)random_word();
        assert_true(page_unpack(&reader, unpacked) <= (int)PAGE_ENTRIES_MAX);
    }
}

/* More than the writer keeps of a filter in memory. */
#define MANY_HASHES 500000
#define HASH_SPACING (HASH_LIMIT / MANY_HASHES)

/* Each hash is even, and has a slot and a block of a small file. */
static struct table write_many(int dir)
{
    CLEANUP(table_writer_free_p) struct table_writer *writer = NULL;
    struct table table;
    assert_ok(table_writer_new(dir, true, &writer));
    for (uint64_t i = 0; i < MANY_HASHES; i++) {
        const uint64_t hash = (i * HASH_SPACING + random_below(HASH_SPACING)) / 2 * 2;
        const struct change changes[] = {
            {hash, location_make(FIRST_ARENA, random_below(MANY_HASHES)), CHANGE_ADD},
            {hash, location_make(FIRST_FILE + random_below(100000), random_below(8)), CHANGE_ADD}};
        assert_ok(table_writer_add_joined(writer, changes, ARRAY_SIZE(changes), false));
    }
    assert_ok(table_writer_finish(writer, &table));
    return table;
}

static void the_filter_passes_its_hashes_and_few_others(void **state)
{
    const struct fixture *box = *state;
    const struct table table = write_many(box->dir);
    const struct table_context context = {.directory = box->dir};
    assert_true(table.filter_pages > 2 * TABLE_WRITE_PAGES);
    assert_true((table.pages + table.filter_pages) * TABLE_PAGE_SIZE < 6 * table.entries);
    assert_ok(table_verify_filter(&context, &table));
    CLEANUP(filter_free) struct filter filter;
    filter_init(&filter, &context, &table);
    int passed = 0;
    for (uint64_t i = 0; i < MANY_HASHES; i++)
        passed += filter_passes(&filter, (i * HASH_SPACING + random_below(HASH_SPACING)) | 1);
    assert_in_range(passed, 1, MANY_HASHES / 40);
}

static void a_filter_that_misses_a_hash_is_damage(void **state)
{
    const struct fixture *box = *state;
    struct table table;
    AUTO_CLOSE int fd = write_table(box->dir, even_hash, &table);
    uint8_t page[TABLE_PAGE_SIZE];
    assert_ok(io_read(fd, page, sizeof(page), table.pages * TABLE_PAGE_SIZE));
    memset(page + PAGE_HEADER_SIZE, 0, 8);
    page_add_checksum(page, &table, table.pages);
    assert_ok(io_write(fd, page, sizeof(page), table.pages * TABLE_PAGE_SIZE));
    assert_int_equal(read_all(box->dir, &table, 0), ERROR_DAMAGED);
}

static uint64_t pages_read_for(int dir, const struct table *table, uint64_t misses, bool filters)
{
    uint64_t bytes = 0;
    CLEANUP(table_cursor_free) struct table_cursor cursor;
    table_cursor_init(&cursor, &(struct table_context){.directory = dir, .bytes_read = &bytes},
                      table);
    for (uint64_t i = 0; i < misses; i++)
        assert_ok(table_cursor_find(&cursor, (HASH_LIMIT / misses * i) | 1, filters));
    return bytes / TABLE_PAGE_SIZE;
}

static void few_lookups_read_few_pages(void **state)
{
    const struct fixture *box = *state;
    const struct table table = write_many(box->dir);
    assert_int_equal(pages_read_for(box->dir, &table, 0, true), 0);
    assert_in_range(pages_read_for(box->dir, &table, 10, false), 10, 25);
    assert_in_range(pages_read_for(box->dir, &table, 2000, false), table.pages / 2,
                    table.pages + 50);
    assert_in_range(pages_read_for(box->dir, &table, 2000, true), table.filter_pages,
                    table.pages / 4);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        fixture_test(reads_and_seeks_however_hashes_are_spread),
        fixture_test(pages_give_back_what_was_packed),
        fixture_test(the_filter_passes_its_hashes_and_few_others),
        fixture_test(a_filter_that_misses_a_hash_is_damage),
        fixture_test(few_lookups_read_few_pages),
        fixture_test(every_corrupted_page_is_noticed),
        fixture_test(misplaced_and_missing_pages_are_noticed),
        fixture_test(empty_and_unfinished_tables_leave_no_file),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
