/* An input is a byte that selects flaws, and then a write log, whose checksums are corrected. What
 * can be read of it is written again, and must read the same. */
#include "lib/state/writelog.h"
#include "lib/base/hash.h"
#include "lib/base/io.h"
#include "lib/state/location.h"
#include "lib/state/query.h"
#include "lib/state/schema.h"
#include "tests/fuzz/support.h"

#define FRAME_HEADER_SIZE 24

enum flaw {
    FLAW_CHECKSUMS = 1 << 0,
    FLAW_SHORT_FILE = 1 << 1,
    FLAW_SHORT_ROW = 1 << 2,
};

struct changes {
    struct change *items;
    size_t count, capacity;
};

static struct catalog *catalog;
static struct writelog_writer writer;

static void changes_free(struct changes *changes)
{
    free(changes->items);
}

static int collect(const struct change *change, void *context)
{
    struct changes *changes = context;
    REQUIRE(change->kind < CHANGE_KINDS && change->hash != HASH_NONE && change->hash < HASH_LIMIT);
    MUST(array_reserve(&changes->items, &changes->capacity, changes->count + 1, sizeof(*change)));
    changes->items[changes->count++] = *change;
    return 0;
}

static void repair(uint8_t *bytes, size_t size)
{
    for (size_t at = 0; size - at >= FRAME_HEADER_SIZE;) {
        struct decoder header = decoder_over(bytes + at + 8, 4);
        const size_t length = get_fixed(&header, 4);
        if (length < 8 || length > size - at)
            return;
        put_fixed(bytes + at, checksum(bytes + at + 8, length - 8, (UINT64_C(1) << 32) + at), 8);
        at += length;
    }
}

/* It is always 1.log, and has a new frame after every `period` changes. */
static struct writelog write_log(const struct change *changes, size_t count, size_t period)
{
    struct writelog log = {0};
    MUST(catalog_run(catalog, "DELETE FROM logs", NO_VALUES));
    MUST(catalog_run(catalog, "DELETE FROM sqlite_sequence", NO_VALUES));
    writelog_init(&writer, catalog, fuzz_directory(), 7);
    for (size_t i = 0; i < count; i++) {
        MUST(writelog_append(&writer, changes[i].kind, changes[i].location, changes[i].hash));
        if (i % period == period - 1)
            MUST(writelog_sync(&writer));
    }
    MUST(writelog_finish(&writer));
    REQUIRE(logs_next(catalog, &log) == 1 && log.id == 1 && log.entries == count);
    return log;
}

static void check_round_trip(const struct changes *changes, size_t period)
{
    CLEANUP(changes_free) struct changes again = {0};
    const struct writelog log = write_log(changes->items, changes->count, period);
    MUST(writelog_read(fuzz_directory(), &log, collect, &again));
    REQUIRE(again.count == changes->count);
    for (size_t i = 0; i < again.count; i++) {
        const struct change *a = &changes->items[i], *b = &again.items[i];
        REQUIRE(a->kind == b->kind && a->location == b->location && a->hash == b->hash);
    }
}

void fuzz_one(struct decoder in)
{
    const uint64_t flaws = get_fixed(&in, 1);
    const size_t size = decoder_left(&in);
    AUTO_FREE uint8_t *bytes = malloc(size + 1);
    REQUIRE(bytes);
    get_bytes(&in, bytes, size);
    if (!(flaws & FLAW_CHECKSUMS))
        repair(bytes, size);
    fuzz_write("1.log", bytes, size);

    CLEANUP(changes_free) struct changes changes = {0};
    const struct writelog log = {
        .id = 1, .bytes = size + !!(flaws & FLAW_SHORT_FILE) - !!(flaws & FLAW_SHORT_ROW)};
    const int result = writelog_read(fuzz_directory(), &log, collect, &changes);
    REQUIRE(result == 0 || result == ERROR_DAMAGED || result == ERROR_TOO_NEW);
    REQUIRE(result < 0 || log.bytes <= size);
    REQUIRE(changes.count <= size / 7);
    if (changes.count > 0)
        check_round_trip(&changes, 1 + flaws / 8 * 8);
}

void fuzz_set_up(void)
{
    const uint64_t first = location_make(FIRST_FILE, 0);
    const struct change changes[] = {
        {100, first, CHANGE_ADD},
        {HASH_ZERO, first + 1, CHANGE_ADD},
        {HASH_LIMIT - 1, first + 2, CHANGE_REMOVE},
        {104, location_make(FIRST_ARENA, 9), CHANGE_PREFER},
        {108, first + FILE_BLOCKS_MAX - 1, CHANGE_KNOWN},
    };
    MUST(catalog_open_temporary(catalog_schema, &catalog));
    for (size_t period = 1; period <= ARRAY_SIZE(changes); period += 2) {
        uint8_t seed[512] = {0};
        const struct writelog log = write_log(changes, ARRAY_SIZE(changes), period);
        AUTO_CLOSE int fd = io_open(fuzz_directory(), "1.log", O_RDONLY);
        MUST(io_read(fd, seed + 1, log.bytes, 0));
        fuzz_seed(seed, 1 + log.bytes);

        /* After a change of format, no input would get past the checksums. */
        const uint64_t before = checksum(seed, sizeof(seed), 0);
        memset(seed + 1, 0, 8);
        repair(seed + 1, log.bytes);
        REQUIRE(checksum(seed, sizeof(seed), 0) == before);
    }
}
