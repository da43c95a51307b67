/* Fuzzes the readers of an image store. An input is: flags (1 byte), the line in the file
 * dedupd-store, the name of a second image, the size of a manifest (2), that manifest, and a chunk.
 * Checksums and chunk names are recomputed unless a flag says otherwise, so that mutations get past
 * them. */
#include "daemon/store/audit.h"
#include "daemon/store/chunk.h"
#include "daemon/store/contents.h"
#include "daemon/store/prune.h"
#include "lib/base/hash.h"
#include "lib/base/io.h"
#include "lib/base/log.h"
#include "lib/base/record.h"
#include "tests/fuzz/support.h"

#include <sys/mman.h>
#include <zstd.h>

#define IMAGE "image"
#define IDENTITY_SIZE (8 + SHA256_SIZE)
#define RECORD_FIXED_SIZE (IDENTITY_SIZE + CHUNK_NAME_SIZE + 6)
#define ROW_SIZE (SHA256_SIZE + 6)
#define SEED_UNITS 4
#define ONE_THREAD (3 * MIB)

enum flag {
    FLAG_RAW_HEADER = 1 << 0,
    FLAG_RAW_RECORDS = 1 << 1,
    FLAG_RAW_TABLE = 1 << 2,
    FLAGS_PRUNE = 0xf0, /* prunes only if all four are set, since it is slow */
};

struct file {
    uint8_t bytes[64 * KIB];
    size_t size;
};

static struct file manifest_file, chunk_file;
static uint8_t chunk_name[SHA256_SIZE];
static struct chunk_table table;
static struct sha256 *sha;

static void load(struct file *file, struct decoder bytes)
{
    file->size = MIN(decoder_left(&bytes), sizeof(file->bytes));
    get_bytes(&bytes, file->bytes, file->size);
}

static uint64_t number_at(const uint8_t *at, size_t width)
{
    struct decoder in = decoder_over(at, width);
    return get_fixed(&in, width);
}

static void repair_table(struct file *chunk)
{
    const size_t end = 16 + number_at(chunk->bytes + 12, 4) * ROW_SIZE;
    if (end + 8 <= chunk->size)
        put_fixed(chunk->bytes + end, checksum(chunk->bytes, end, 0), 8);
}

static void repair_records(struct file *manifest)
{
    uint8_t *header = manifest->bytes;
    uint64_t data = 0;
    for (size_t at = MANIFEST_HEADER_SIZE; at + RECORD_FIXED_SIZE <= manifest->size;) {
        const uint64_t size = number_at(header + at + 5, 3);
        memcpy(header + at + IDENTITY_SIZE, chunk_name, CHUNK_NAME_SIZE);
        sha256_add(sha, header + at, IDENTITY_SIZE);
        data += size;
        at += RECORD_FIXED_SIZE + 8 * divide_up(size, STORE_BLOCK);
    }
    sha256_add(sha, header + 12, 8);
    MUST(sha256_take(sha, header + 44));
    sha256_add(sha, header + MANIFEST_HEADER_SIZE, manifest->size - MANIFEST_HEADER_SIZE);
    MUST(sha256_take(sha, header + 44 + SHA256_SIZE));
    put_fixed(header + 20, data, 8);
    put_fixed(header + 36, manifest->size, 8);
}

static void repair(uint64_t flags)
{
    const size_t checked_size = MANIFEST_HEADER_SIZE - 8;
    if (!(flags & FLAG_RAW_TABLE) && chunk_file.size >= 16)
        repair_table(&chunk_file);
    sha256_add(sha, chunk_file.bytes, chunk_file.size);
    MUST(sha256_take(sha, chunk_name));
    if (manifest_file.size < MANIFEST_HEADER_SIZE)
        return;
    if (!(flags & FLAG_RAW_RECORDS))
        repair_records(&manifest_file);
    if (!(flags & FLAG_RAW_HEADER))
        put_fixed(manifest_file.bytes + checked_size,
                  checksum(manifest_file.bytes, checked_size, 0), 8);
}

static bool is_valid(int result)
{
    REQUIRE(result >= 0 || result == ERROR_DAMAGED || result == ERROR_TOO_NEW);
    return result >= 0;
}

static void check_table(void)
{
    static uint8_t room[CHUNK_TABLE_MAX];
    AUTO_FREE uint8_t *exact = malloc(MAX(chunk_file.size, 1));
    REQUIRE(exact);
    memcpy(exact, chunk_file.bytes, chunk_file.size);
    if (!is_valid(chunk_table_decode(exact, chunk_file.size, chunk_file.size, &table)))
        return;
    for (const struct chunk_row *row = table.rows; row < table.rows + table.count; row++)
        REQUIRE(row->size <= UNIT_SIZE_MAX && row->offset + row->length <= chunk_file.size);
    const uint8_t *again = chunk_table_encode(&table, room + sizeof(room));
    REQUIRE(memcmp(again + 12, exact + 12, 4 + table.count * ROW_SIZE) == 0);
}

/* Checks that the manifest round-trips. Returns the data bytes of a valid one, else 0. */
static uint64_t check_manifest(void)
{
    AUTO_CLOSE int fd = io_open(fuzz_directory(), "images/" IMAGE, O_RDONLY);
    AUTO_CLOSE int copy_fd = memfd_create("copy", 0);
    AUTO_MANIFEST struct manifest *manifest = NULL;
    AUTO_MANIFEST struct manifest *copy = NULL;
    struct unit unit, again;
    int more;
    if (!is_valid(manifest_open(fd, &manifest)))
        return 0;
    MUST(manifest_create(copy_fd, &copy));
    for (uint64_t end = 0; (more = manifest_next(manifest, &unit)) > 0;
         end = unit.offset + unit.size) {
        REQUIRE(unit.offset >= end && unit.offset + unit.size <= manifest->header.size);
        REQUIRE(unit.location.offset + unit.location.length <= CHUNK_SIZE_MAX);
        MUST(manifest_unit_at(fd, manifest->position, &again));
        MUST(manifest_add(copy, &again));
    }
    if (!is_valid(more))
        return 0;
    MUST(manifest_finish(copy, manifest->header.size, manifest->header.pushed));
    REQUIRE(memcmp(&copy->header, &manifest->header, sizeof(copy->header)) == 0);
    return manifest->header.data;
}

static int on_range(void *total, const struct image_range *range)
{
    REQUIRE(range->offset + range->size <= number_at(manifest_file.bytes + 12, 8));
    /* No mutation can forge a SHA-256, so the bytes are those of the seeds' units. */
    for (size_t at = 0; at < range->size; at += STORE_BLOCK)
        REQUIRE(range->data[at] > 0 && range->data[at] <= SEED_UNITS);
    *(uint64_t *)total += range->size;
    return 0;
}

static int check_progress(void *context, uint64_t done, uint64_t total)
{
    (void)context;
    REQUIRE(done <= total);
    return 0;
}

static bool passes(struct store *store, int result)
{
    REQUIRE(result == 0 || (result == ERROR_LOGGED && fuzz_errors() > 0));
    store->has_failed = false;
    return result == 0;
}

static bool delivers(struct store *store, uint64_t data)
{
    AUTO_CLOSE int scratch = memfd_create("manifest", 0);
    uint64_t total = 0;
    const struct download_callbacks callbacks = {on_range, check_progress, &total};
    const bool is_whole = passes(store, audit_image(store, IMAGE, scratch, &callbacks, ONE_THREAD));
    REQUIRE(!is_whole || total == data);
    return is_whole;
}

static int visit_image(const char *name, void *last)
{
    REQUIRE(strcmp(name, last) > 0 && !strchr(name, '/') && strlen(name) <= IMAGE_NAME_MAX);
    memcpy(last, name, strlen(name) + 1);
    return 0;
}

static int audit(const uint8_t *name, void *store)
{
    passes(store, audit_chunk(store, name));
    return 0;
}

static int remove_chunk(const uint8_t *name, void *context)
{
    (void)context;
    struct chunk_path path = chunk_path(name);
    MUST(io_remove(fuzz_directory(), path.text));
    *strrchr(path.text, '/') = '\0';
    unlinkat(fuzz_directory(), path.text, AT_REMOVEDIR);
    return 0;
}

static void check_pruning(struct store *store, const char *other, bool was_whole, uint64_t data)
{
    char last[IMAGE_NAME_MAX + 1] = "";
    if (store_is_image_name(other) && strcmp(other, IMAGE) != 0)
        fuzz_write(image_path(other).text, manifest_file.bytes, manifest_file.size);
    MUST(store_each_image(store, visit_image, last));
    MUST(store_each_chunk(store, audit, store));
    passes(store, prune_store(store, NULL, 0));
    REQUIRE(!was_whole || delivers(store, data));
    MUST(store_each_chunk(store, remove_chunk, NULL));
    if (store_is_image_name(other))
        MUST(io_remove(fuzz_directory(), image_path(other).text));
}

/* Returns the bytes that the downloader has delivered, or 0 if it has failed. */
static uint64_t try_input(struct decoder in)
{
    const uint64_t flags = get_fixed(&in, 1);
    const bool prunes = (flags & FLAGS_PRUNE) == FLAGS_PRUNE;
    AUTO_FREE char *version_line = take_text(&in, '\n');
    AUTO_FREE char *other = take_text(&in, '\n');
    AUTO_FREE char *location = fuzz_path("");
    CLEANUP(store_close) struct store store = STORE_INIT;
    load(&manifest_file, take_bytes(&in, get_fixed(&in, 2)));
    load(&chunk_file, in);
    repair(flags);
    fuzz_write("dedupd-store", version_line, strlen(version_line));
    fuzz_write("images/" IMAGE, manifest_file.bytes, manifest_file.size);
    check_table();
    const uint64_t data = check_manifest();
    if (!passes(&store, store_open(&store, location, prunes ? STORE_REMOVE : STORE_READ)))
        return 0;

    const struct chunk_path path = chunk_path(chunk_name);
    AUTO_CLOSE int parent = store_open_parent(&store, path.text);
    fuzz_write(path.text, chunk_file.bytes, chunk_file.size);
    const bool is_whole = delivers(&store, data);
    if (prunes)
        check_pruning(&store, other, is_whole, data);
    MUST(remove_chunk(chunk_name, NULL));
    return is_whole ? data : 0;
}

void fuzz_one(struct decoder in)
{
    try_input(in);
}

/* Compresses a unit to `frame`, and adds its row to the table. */
static struct unit make_unit(uint32_t size, uint8_t *frame)
{
    static uint8_t data[UNIT_SIZE_MAX];
    struct chunk_row *row = &table.rows[table.count++];
    struct unit unit = {.size = size};
    memset(data, (int)table.count, size);
    for (size_t at = 0; at < size; at += STORE_BLOCK)
        unit.digests[at / STORE_BLOCK] = block_digest(data + at, MIN(size - at, STORE_BLOCK));
    sha256_add(sha, data, size);
    MUST(sha256_take(sha, unit.name));
    *row = (struct chunk_row){.size = size, .length = ZSTD_compress(frame, KIB, data, size, 1)};
    memcpy(row->name, unit.name, SHA256_SIZE);
    return unit;
}

/* Each digit of `order` is the index of the image's next unit. */
static void seed_store(uint64_t flags, const char *order)
{
    static const uint32_t sizes[SEED_UNITS] = {STORE_BLOCK, 2 * STORE_BLOCK, UNIT_SIZE_MAX, 100};
    static const char lines[] = "dedupd image store, version 1\nother-1.0\n";
    static uint8_t chunk[CHUNK_TABLE_MAX + 4 * KIB], seed[8 * KIB];
    struct unit units[ARRAY_SIZE(sizes)];
    uint8_t *end = chunk + CHUNK_TABLE_MAX;
    table.count = 0;
    for (size_t i = 0; i < ARRAY_SIZE(sizes); end += table.rows[i++].length)
        units[i] = make_unit(sizes[i], end);
    const uint8_t *start = chunk_table_encode(&table, chunk + CHUNK_TABLE_MAX);

    AUTO_CLOSE int fd = memfd_create("manifest", 0);
    AUTO_MANIFEST struct manifest *manifest = NULL;
    MUST(manifest_create(fd, &manifest));
    for (; *order; order++) {
        const size_t i = (size_t)(*order - '0');
        units[i].offset = manifest->covered;
        units[i].location.offset = table.rows[i].offset;
        units[i].location.length = table.rows[i].length;
        MUST(manifest_add(manifest, &units[i]));
    }
    MUST(manifest_finish(manifest, manifest->covered, 1));
    const size_t length = manifest->header.length;
    uint8_t *at = put_fixed(put_bytes(put_fixed(seed, flags, 1), lines, strlen(lines)), length, 2);
    MUST(io_read(fd, at, length, 0));
    at = put_bytes(at + length, start, (size_t)(end - start));
    fuzz_seed(seed, (size_t)(at - seed));
    REQUIRE(try_input(decoder_over(seed, (size_t)(at - seed))) == manifest->header.data);
}

void fuzz_set_up(void)
{
    AUTO_CLOSE int images = io_open_directory(fuzz_directory(), "images", true);
    MUST(images);
    REQUIRE((sha = sha256_new()));
    seed_store(0, "3");
    seed_store(0, "00213");
    seed_store(FLAGS_PRUNE, "10");
}
