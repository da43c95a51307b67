#include "daemon/store/prune.h"

#include "daemon/store/contents.h"
#include "daemon/store/unit_index.h"
#include "lib/base/io.h"
#include "lib/base/log.h"
#include "lib/base/record.h"
#include "lib/fs/tree.h"
#include "lib/state/temp_prune.h"
#include "lib/state/temp_units.h"

struct pruning {
    struct store *store;
    char *const *names;
    size_t count;
    struct catalog *catalog;
    struct unit_index *unit_index; /* of the units that have moved */

    bool is_needed[CHUNK_UNITS_MAX];
    struct whole_chunk chunk;
};

static void pruning_free(struct pruning *pruning)
{
    catalog_close(pruning->catalog);
    unit_index_free(pruning->unit_index);
    free(pruning);
}
DEFINE_CLEANUP(struct pruning *, pruning_free)

static int note_units(struct pruning *pruning, int fd)
{
    AUTO_MANIFEST struct manifest *manifest = NULL;
    struct unit unit;
    int more;
    TRY(fd);
    TRY(manifest_open(fd, &manifest));
    while ((more = manifest_next(manifest, &unit)) > 0)
        TRY(temp_prune_add_needed(pruning->catalog, unit.name, &unit.location));
    return more;
}

static int note_image(const char *name, void *context)
{
    struct pruning *pruning = context;
    for (size_t i = 0; i < pruning->count; i++)
        if (strcmp(name, pruning->names[i]) == 0)
            return 0;
    AUTO_CLOSE int fd = store_open_file(pruning->store, image_path(name).text);
    const int result = note_units(pruning, fd);
    if (result == ERROR_DAMAGED)
        return log_failure(ERROR_LOGGED,
                           "%s/images/%s is corrupt, so what it needs is not known; remove it too, "
                           "or push it again with --force",
                           pruning->store->name, name);
    return store_explain(pruning->store, image_path(name).text, result);
}

static int list_chunk(const uint8_t *name, void *catalog)
{
    return temp_prune_add_chunk(catalog, name);
}

/* Returns 1 if the chunk can go, since all `needed` units of it have been packed anew. */
static int move_needed(struct pruning *pruning, int fd, const uint8_t *name, uint64_t needed)
{
    const struct chunk_table *table = &pruning->chunk.table;
    TRY(fd);
    TRY(chunk_table_read(fd, &pruning->chunk.table));
    if (needed == table->count)
        return 0;
    for (size_t i = 0; i < table->count; i++) {
        const struct unit_location location = chunk_row_location(name, &table->rows[i]);
        const int found = temp_prune_is_needed(pruning->catalog, table->rows[i].name, &location);
        TRY(found);
        pruning->is_needed[i] = found;
        needed -= (uint64_t)found;
    }
    TRY(needed == 0 ? chunk_read(fd, name, &pruning->chunk) : ERROR_DAMAGED);
    for (size_t i = 0; i < table->count; i++) {
        const int is_new =
            pruning->is_needed[i] ? unit_index_claim(pruning->unit_index, table->rows[i].name) : 0;
        TRY(is_new);
        if (is_new)
            TRY(unit_index_pack(pruning->unit_index, &table->rows[i],
                                pruning->chunk.bytes + table->rows[i].offset));
    }
    return 1;
}

static int judge_chunk(const uint8_t *name, void *context)
{
    struct pruning *pruning = context;
    const struct chunk_path path = chunk_path(name);
    uint64_t needed = 0;
    TRY(temp_prune_count_needed(pruning->catalog, name, &needed));
    AUTO_CLOSE int fd = store_open_file(pruning->store, path.text);
    const int can_go = move_needed(pruning, fd, name, needed);
    if (can_go == ERROR_DAMAGED || tree_is_gone(can_go)) {
        log_warning("%s/%s is corrupt, and stays as it is", pruning->store->name, path.text);
        return 0;
    }
    TRY(store_explain(pruning->store, path.text, can_go));
    return can_go ? temp_prune_set_obsolete(pruning->catalog, name, true) : 0;
}

static int restow_image(const char *name, void *context)
{
    struct pruning *pruning = context;
    AUTO_CLOSE int fd = store_open_file(pruning->store, image_path(name).text);
    return fd < 0 ? fd : unit_index_publish(pruning->unit_index, fd, name, true);
}

static int remove_file(const struct store *store, const char *path)
{
    AUTO_CLOSE int directory = store_open_parent(store, path);
    TRY(directory);
    return io_remove(directory, strrchr(path, '/') + 1);
}

static int keep_chunk(const uint8_t *name, void *catalog)
{
    return temp_prune_set_obsolete(catalog, name, false);
}

static int remove_chunk(const uint8_t *name, void *store)
{
    const struct chunk_path path = chunk_path(name);
    return store_explain(store, path.text, remove_file(store, path.text));
}

/* Unused chunks are unlinked first, which makes room for repacking. A repacked chunk is unlinked
 * only after all manifests have been replaced, so a crash at any point leaves every image whole. */
static int prune_chunks(struct pruning *pruning)
{
    struct catalog *catalog = pruning->catalog;
    TRY(store_each_chunk(pruning->store, list_chunk, catalog));
    TRY(temp_prune_each_unused(catalog, remove_chunk, pruning->store));
    TRY(temp_prune_each_used(catalog, judge_chunk, pruning));
    TRY(unit_index_flush(pruning->unit_index));
    if (pruning->unit_index->bytes_written == 0)
        return 0;
    TRY(store_each_image(pruning->store, restow_image, pruning));
    /* Chunks are named by content, so a new chunk can have the name of an obsolete one. */
    TRY(temp_units_each_chunk(pruning->unit_index->catalog, keep_chunk, catalog));
    return temp_prune_each_obsolete(catalog, remove_chunk, pruning->store);
}

static int prune(struct pruning *pruning)
{
    struct store *store = pruning->store;
    for (size_t i = 0; i < pruning->count; i++) {
        const struct image_path path = image_path(pruning->names[i]);
        struct statx info;
        TRY(store_explain(store, path.text, tree_stat(store->directory, path.text, &info)));
    }
    TRY(temp_prune_open(&pruning->catalog));
    TRY(unit_index_new(store, &pruning->unit_index));
    TRY(store_each_image(store, note_image, pruning));
    for (size_t i = 0; i < pruning->count; i++)
        TRY(remove_file(store, image_path(pruning->names[i]).text));
    TRY(store_sync(store));
    TRY(store_remove_tempfiles(store));
    return prune_chunks(pruning);
}

int prune_store(struct store *store, char *const *names, size_t count)
{
    CLEANUP(pruning_free_p) struct pruning *pruning = calloc(1, sizeof(*pruning));
    if (!pruning)
        return -ENOMEM;
    pruning->store = store;
    pruning->names = names;
    pruning->count = count;
    return store_explain(store, "", prune(pruning));
}
