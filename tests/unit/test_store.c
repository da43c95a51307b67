/* The manifest and chunk formats of an image store, and how units are cut and verified. */
#include "daemon/store/chunk.h"
#include "daemon/store/manifest.h"
#include "lib/base/hash.h"
#include "lib/base/io.h"
#include "lib/base/record.h"
#include "tests/unit/support.h"

#define BLOCK STORE_BLOCK

/* Writes a manifest with valid checksums, whatever the units are. Returns the result of
 * manifest_check(). */
static int write_and_check(const struct fixture *fixture, const struct unit *units, size_t count,
                           uint64_t size)
{
    AUTO_CLOSE int fd = io_open(fixture->dir, "manifest", O_RDWR | O_CREAT | O_TRUNC);
    AUTO_MANIFEST struct manifest *manifest = NULL;
    struct manifest_header header;
    assert_ok(manifest_create(fd, &manifest));
    for (size_t i = 0; i < count; i++)
        assert_ok(manifest_add(manifest, &units[i]));
    assert_ok(manifest_finish(manifest, size, 0));
    return manifest_check(fd, &header);
}

static void a_manifest_round_trips(void **state)
{
    const struct fixture *fixture = *state;
    enum {
        COUNT = 2000
    };
    AUTO_FREE struct unit *units = calloc(COUNT, sizeof(*units));
    uint64_t end = 0;
    for (struct unit *unit = units; unit < units + COUNT; end = unit->offset + unit->size, unit++) {
        unit->offset = end + random_below(2) * random_below(1 << 20) * BLOCK;
        unit->size = (1 + random_below(UNIT_BLOCKS_MAX)) * BLOCK;
        unit->name[31] = unit->location.chunk[15] = random_word();
        unit->location.offset = random_below(MIB);
        unit->location.length = random_below(UNIT_STORED_MAX);
        for (size_t i = 0; i < unit_blocks(unit); i++)
            unit->digests[i] = random_word();
    }
    assert_ok(write_and_check(fixture, units, COUNT, end + 5));

    AUTO_CLOSE int fd = io_open(fixture->dir, "manifest", O_RDONLY);
    AUTO_MANIFEST struct manifest *manifest = NULL;
    assert_ok(manifest_open(fd, &manifest));
    for (size_t i = 0; i < COUNT; i++) {
        struct unit read[2];
        memset(read, 0, sizeof(read));
        assert_int_equal(manifest_next(manifest, &read[0]), 1);
        assert_ok(manifest_unit_at(fd, manifest->position, &read[1]));
        assert_memory_equal(&read[0], &units[i], sizeof(*units));
        assert_memory_equal(&read[1], &units[i], sizeof(*units));
    }
    assert_ok(manifest_next(manifest, units));
}

static void a_manifest_with_invalid_records_is_refused(void **state)
{
    const struct unit first = {.offset = BLOCK, .size = 2 * BLOCK};
    const struct unit wrong[] = {
        {.offset = 0, .size = BLOCK},
        {.offset = 2 * BLOCK, .size = BLOCK},
        {.offset = 3 * BLOCK, .size = 0},
        {.offset = 3 * BLOCK, .size = 100},
        {.offset = 9 * BLOCK, .size = 2 * BLOCK},
        {.offset = 3 * BLOCK, .size = BLOCK, .location = {.offset = CHUNK_SIZE_MAX, .length = 1}},
        {.offset = 3 * BLOCK, .size = BLOCK, .location = {.length = UNIT_STORED_MAX + 1}},
    };
    assert_ok(write_and_check(*state, (struct unit[]){first, {.offset = 3 * BLOCK, .size = BLOCK}},
                              2, 10 * BLOCK));
    for (size_t i = 0; i < ARRAY_SIZE(wrong); i++)
        assert_int_equal(write_and_check(*state, (struct unit[]){first, wrong[i]}, 2, 10 * BLOCK),
                         ERROR_DAMAGED);
    assert_ok(write_and_check(*state, &first, 1, IMAGE_SIZE_MAX));
    assert_int_equal(write_and_check(*state, &first, 1, IMAGE_SIZE_MAX + 1), ERROR_DAMAGED);
}

static void any_wrong_byte_of_a_manifest_is_noticed(void **state)
{
    const struct fixture *fixture = *state;
    struct manifest_header header;
    assert_ok(write_and_check(fixture, &(struct unit){.size = BLOCK + 1}, 1, BLOCK + 1));
    AUTO_CLOSE int fd = io_open(fixture->dir, "manifest", O_RDONLY);
    assert_ok(manifest_check(fd, &header));
    for (uint64_t offset = 0, length = header.length; offset < length; offset++) {
        flip_bit(fixture->dir, "manifest", offset);
        const int result = manifest_check(fd, &header);
        assert_true(result == ERROR_DAMAGED || (result == ERROR_TOO_NEW && offset / 4 == 2));
        flip_bit(fixture->dir, "manifest", offset);
    }
}

static void any_wrong_byte_or_length_of_a_table_is_noticed(void **state)
{
    (void)state;
    static struct chunk_table table = {2,
                                       {{.size = BLOCK, .length = 10}, {.size = 1, .length = 5}}};
    static struct chunk_table read;
    static uint8_t room[CHUNK_TABLE_MAX];
    uint8_t *bytes = chunk_table_encode(&table, room + sizeof(room));
    const size_t size = room + sizeof(room) - bytes;
    assert_ok(chunk_table_decode(bytes, size, size + 15, &read));
    assert_int_equal(read.rows[1].offset, size + 10);
    assert_int_equal(chunk_table_decode(bytes, size, size + 14, &read), ERROR_DAMAGED);
    for (size_t i = 0; i < size; i++) {
        assert_int_equal(chunk_table_decode(bytes, i, size + 15, &read), ERROR_DAMAGED);
        bytes[i] ^= 0x40;
        assert_int_equal(chunk_table_decode(bytes, size, size + 15, &read),
                         i / 4 == 2 ? ERROR_TOO_NEW : ERROR_DAMAGED);
        bytes[i] ^= 0x40;
    }
}

static void a_unit_must_have_its_name_and_its_digests(void **state)
{
    (void)state;
    CLEANUP(sha256_free_p) struct sha256 *sha = sha256_new();
    /* From: printf abc | sha256sum */
    struct unit unit = {.size = 3, .digests = {block_digest((const uint8_t *)"abc", 3)}};
    memcpy(unit.name,
           "\xba\x78\x16\xbf\x8f\x01\xcf\xea\x41\x41\x40\xde\x5d\xae\x22\x23"
           "\xb0\x03\x61\xa3\x96\x17\x7a\x9c\xb4\x10\xff\x61\xf2\x00\x15\xad",
           SHA256_SIZE);
    assert_int_equal(unit_matches(&unit, (const uint8_t *)"abc", sha), 1);
    unit.digests[0] = block_digest((const uint8_t *)"abd", 3);
    assert_int_equal(unit_matches(&unit, (const uint8_t *)"abc", sha), 0);
    assert_int_equal(unit_matches(&unit, (const uint8_t *)"abd", sha), 0);
}

static void units_have_about_eight_blocks(void **state)
{
    (void)state;
    uint64_t digests[UNIT_BLOCKS_MAX];
    size_t units = 0;
    for (size_t blocks = 0, count = 0; blocks < 80000; blocks++) {
        digests[count++] = random_word();
        if (unit_ends(digests, count))
            units++, count = 0;
    }
    assert_in_range(units, 9500, 10500);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        fixture_test(a_manifest_round_trips),
        fixture_test(a_manifest_with_invalid_records_is_refused),
        fixture_test(any_wrong_byte_of_a_manifest_is_noticed),
        cmocka_unit_test(any_wrong_byte_or_length_of_a_table_is_noticed),
        cmocka_unit_test(a_unit_must_have_its_name_and_its_digests),
        cmocka_unit_test(units_have_about_eight_blocks),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
