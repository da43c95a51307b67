#include "daemon/store/unit_index.h"

#include "daemon/store/contents.h"
#include "lib/base/io.h"
#include "lib/base/log.h"
#include "lib/base/record.h"
#include "lib/fs/tempfile.h"
#include "lib/fs/tree.h"
#include "lib/state/temp_units.h"

#define CHUNK_FULL MIB
_Static_assert(CHUNK_TABLE_MAX + CHUNK_FULL + UNIT_STORED_MAX <= CHUNK_SIZE_MAX,
               "a full chunk fits");

int unit_index_new(struct store *store, struct unit_index **made)
{
    CLEANUP(unit_index_free_p) struct unit_index *unit_index = calloc(1, sizeof(*unit_index));
    if (!unit_index || !(unit_index->sha = sha256_new()))
        return -ENOMEM;
    unit_index->store = store;
    TRY(temp_units_open(&unit_index->catalog));
    *made = TAKE(unit_index);
    return 0;
}

void unit_index_free(struct unit_index *unit_index)
{
    if (!unit_index)
        return;
    catalog_close(unit_index->catalog);
    sha256_free(unit_index->sha);
    free(unit_index);
}

static int index_table(struct unit_index *unit_index, const uint8_t *chunk)
{
    const struct chunk_table *table = &unit_index->table;
    for (const struct chunk_row *row = table->rows; row < table->rows + table->count; row++) {
        const struct unit_location location = chunk_row_location(chunk, row);
        TRY(temp_units_put(unit_index->catalog, row->name, &location));
    }
    unit_index->table.count = 0;
    return 0;
}

/* Takes the result of reading a chunk. Returns 1 for success, or 0, with a warning, if the chunk is
 * damaged or missing. */
static int check_read(struct unit_index *unit_index, const char *path, int result)
{
    if (result != ERROR_DAMAGED && !tree_is_gone(result))
        return result == 0 ? 1 : store_explain(unit_index->store, path, result);
    log_warning("%s/%s is corrupt, and is not used", unit_index->store->name, path);
    return 0;
}

static int load_chunk(const uint8_t *name, void *context)
{
    struct unit_index *unit_index = context;
    const struct chunk_path path = chunk_path(name);
    AUTO_CLOSE int fd = store_open_file(unit_index->store, path.text);
    const int is_intact =
        check_read(unit_index, path.text, fd < 0 ? fd : chunk_table_read(fd, &unit_index->table));
    if (is_intact > 0)
        return index_table(unit_index, name);
    unit_index->table.count = 0;
    return is_intact;
}

int unit_index_load(struct unit_index *unit_index)
{
    return store_each_chunk(unit_index->store, load_chunk, unit_index);
}

static int verify_chunk(struct unit_index *unit_index, const uint8_t *name)
{
    const struct chunk_path path = chunk_path(name);
    AUTO_CLOSE int fd = store_open_file(unit_index->store, path.text);
    const int is_intact = check_read(unit_index, path.text,
                                     fd < 0 ? fd : chunk_read(fd, name, &unit_index->existing));
    TRY(is_intact < 0 ? is_intact : temp_units_set_verified(unit_index->catalog, name, is_intact));
    return is_intact;
}

/* Returns 1 if the unit is claimed, or is in an intact chunk. A chunk is verified the first time
 * that a unit of it is reused, so that a new image never depends on a damaged chunk. */
static int has_unit(struct unit_index *unit_index, const uint8_t *name)
{
    uint8_t chunk[CHUNK_NAME_SIZE];
    const int state = temp_units_state(unit_index->catalog, name, chunk);
    TRY(state);
    if (state == UNIT_UNVERIFIED)
        return verify_chunk(unit_index, chunk);
    return state == UNIT_CLAIMED || state == UNIT_INTACT;
}

int unit_index_claim(struct unit_index *unit_index, const uint8_t name[SHA256_SIZE])
{
    const int is_there = has_unit(unit_index, name);
    if (is_there != 0)
        return MIN(is_there, 0);
    TRY(temp_units_claim(unit_index->catalog, name));
    return 1;
}

int unit_index_pack(struct unit_index *unit_index, const struct chunk_row *row,
                    const uint8_t *frame)
{
    unit_index->table.rows[unit_index->table.count++] = *row;
    memcpy(unit_index->bytes + CHUNK_TABLE_MAX + unit_index->packed, frame, row->length);
    unit_index->packed += row->length;
    return unit_index->packed >= CHUNK_FULL || unit_index->table.count == CHUNK_UNITS_MAX
               ? unit_index_flush(unit_index)
               : 0;
}

/* Chunks are named by content. A file of the same name is an equal or a damaged copy, so rename()
 * may replace it. */
static int write_chunk(const struct store *store, const char *path, const uint8_t *bytes,
                       size_t length)
{
    AUTO_CLOSE int directory = store_open_parent(store, path);
    CLEANUP(tempfile_close) struct tempfile tempfile = TEMPFILE_INIT;
    TRY(directory);
    TRY(tempfile_open(&tempfile, directory, strrchr(path, '/') + 1, false));
    TRY(io_write(tempfile.fd, bytes, length, 0));
    return tempfile_publish(&tempfile, tempfile_new_mode(0666), true);
}

int unit_index_flush(struct unit_index *unit_index)
{
    if (unit_index->table.count == 0)
        return 0;
    const uint8_t *bytes =
        chunk_table_encode(&unit_index->table, unit_index->bytes + CHUNK_TABLE_MAX);
    const size_t length = chunk_length(&unit_index->table);
    uint8_t name[SHA256_SIZE];
    sha256_add(unit_index->sha, bytes, length);
    TRY(sha256_take(unit_index->sha, name));
    const struct chunk_path path = chunk_path(name);
    TRY(store_explain(unit_index->store, path.text,
                      write_chunk(unit_index->store, path.text, bytes, length)));
    unit_index->bytes_written += length;
    unit_index->packed = 0;
    TRY(temp_units_set_verified(unit_index->catalog, name, true));
    return index_table(unit_index, name);
}

/* Copies a manifest with the locations in the index. Returns 1 if the copy must be published: a
 * location has changed, or the image has no units. */
static int relocate_units(struct unit_index *unit_index, int from, int to)
{
    AUTO_MANIFEST struct manifest *old = NULL;
    AUTO_MANIFEST struct manifest *new = NULL;
    struct unit unit;
    int more;
    TRY(manifest_open(from, &old));
    TRY(manifest_create(to, &new));
    while ((more = manifest_next(old, &unit)) > 0) {
        TRY(temp_units_locate(unit_index->catalog, unit.name, &unit.location));
        TRY(manifest_add(new, &unit));
    }
    TRY(more);
    TRY(manifest_finish(new, old->header.size, old->header.pushed));
    unit_index->bytes_written += new->header.length;
    return memcmp(old->header.records, new->header.records, SHA256_SIZE) != 0 ||
           old->header.data == 0;
}

int unit_index_publish(struct unit_index *unit_index, int fd, const char *name, bool replaces)
{
    AUTO_CLOSE int directory = store_open_parent(unit_index->store, image_path(name).text);
    CLEANUP(tempfile_close) struct tempfile tempfile = TEMPFILE_INIT;
    int result = directory < 0 ? directory : tempfile_open(&tempfile, directory, name, false);
    if (result == 0)
        result = relocate_units(unit_index, fd, tempfile.fd);
    if (result > 0)
        result = tempfile_publish(&tempfile, tempfile_new_mode(0666), replaces);
    return result == -EEXIST && !replaces ? result
                                          : store_explain(unit_index->store, "images", result);
}
