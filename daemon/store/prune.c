#include "daemon/store/prune.h"

#include "daemon/store/contents.h"
#include "daemon/store/unit_index.h"
#include "lib/base/io.h"
#include "lib/base/log.h"
#include "lib/base/record.h"
#include "lib/base/stop.h"
#include "lib/fs/tree.h"
#include "lib/state/query.h"

/* The units that images name, the chunks whose units have moved, and those that were there. */
static const char schema[] = "CREATE TABLE needed(chunk BLOB, start INT, length INT, name BLOB,"
                             " PRIMARY KEY(chunk, start, length, name)) WITHOUT ROWID;"
                             "CREATE TABLE doomed(chunk BLOB PRIMARY KEY) WITHOUT ROWID;"
                             "CREATE TABLE listed(chunk BLOB PRIMARY KEY) WITHOUT ROWID;";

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

/* Runs a statement whose last parameter is a chunk's name. Returns 1 and the first number that it
 * gives, if any. */
static int ask(struct catalog *catalog, const char *sql, struct values values, const uint8_t *chunk,
               uint64_t *number)
{
    QUERY(query, catalog, sql, values);
    query_bind(&query, chunk, CHUNK_NAME_SIZE);
    const int found = query_next(&query);
    if (found > 0 && number)
        *number = query_number(&query, 0);
    return found;
}

/* The same, for a statement about a unit's start, length, name and chunk. Manifests find a unit
 * that has moved by its name, so a table that misnames one must not pass for sound. */
static int ask_of_unit(struct catalog *catalog, const char *sql, uint32_t start, uint32_t length,
                       const uint8_t *name, const uint8_t *chunk)
{
    QUERY(query, catalog, sql, VALUES(start, length));
    query_bind(&query, name, SHA256_SIZE);
    query_bind(&query, chunk, CHUNK_NAME_SIZE);
    return query_next(&query);
}

static int note_units(struct pruning *pruning, int fd)
{
    AUTO_MANIFEST struct manifest *manifest = NULL;
    struct unit unit;
    int more;
    TRY(fd);
    TRY(manifest_open(fd, &manifest));
    while ((more = manifest_next(manifest, &unit)) > 0)
        TRY(ask_of_unit(
            pruning->catalog,
            "INSERT OR IGNORE INTO needed(start, length, name, chunk) VALUES(?, ?, ?, ?)",
            unit.stowage.offset, unit.stowage.length, unit.name, unit.stowage.chunk));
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

static int list_chunk(const uint8_t *name, void *pruning)
{
    return ask(((struct pruning *)pruning)->catalog, "INSERT OR IGNORE INTO listed VALUES(?)",
               NO_VALUES, name, NULL);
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
        const int found = ask_of_unit(
            pruning->catalog,
            "SELECT 1 FROM needed WHERE start = ? AND length = ? AND name = ? AND chunk = ?",
            table->rows[i].offset, table->rows[i].length, table->rows[i].name, name);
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

static int judge_chunk(struct pruning *pruning, const uint8_t *name)
{
    const struct chunk_path path = chunk_path(name);
    uint64_t needed = 0;
    TRY(ask(pruning->catalog, "SELECT count(*) FROM needed WHERE chunk = ?", NO_VALUES, name,
            &needed));
    AUTO_CLOSE int fd = store_open_file(pruning->store, path.text);
    const int can_go = move_needed(pruning, fd, name, needed);
    if (can_go == ERROR_DAMAGED || tree_is_gone(can_go)) {
        log_warning("%s/%s is corrupt, and stays as it is", pruning->store->name, path.text);
        return 0;
    }
    TRY(store_explain(pruning->store, path.text, can_go));
    return can_go ? ask(pruning->catalog, "INSERT INTO doomed VALUES(?)", NO_VALUES, name, NULL)
                  : 0;
}

static int each_named(struct pruning *pruning, struct catalog *catalog, const char *sql,
                      int (*visit)(struct pruning *pruning, const uint8_t *name))
{
    QUERY(query, catalog, sql, NO_VALUES);
    int more;
    while ((more = query_next(&query)) > 0) {
        uint8_t name[CHUNK_NAME_SIZE];
        struct decoder in = query_bytes(&query, 0);
        get_bytes(&in, name, sizeof(name));
        TRY(stop_check());
        TRY(visit(pruning, name));
    }
    return more;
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

static int spare_chunk(struct pruning *pruning, const uint8_t *name)
{
    return ask(pruning->catalog, "DELETE FROM doomed WHERE chunk = ?", NO_VALUES, name, NULL);
}

static int remove_chunk(struct pruning *pruning, const uint8_t *name)
{
    const struct chunk_path path = chunk_path(name);
    return store_explain(pruning->store, path.text, remove_file(pruning->store, path.text));
}

/* What no image names goes first, which makes room for packing. */
static int prune_chunks(struct pruning *pruning)
{
    struct catalog *catalog = pruning->catalog;
    TRY(store_each_chunk(pruning->store, list_chunk, pruning));
    TRY(each_named(pruning, catalog,
                   "SELECT chunk FROM listed WHERE NOT EXISTS(SELECT 1 FROM needed WHERE chunk = "
                   "listed.chunk)",
                   remove_chunk));
    TRY(each_named(
        pruning, catalog,
        "SELECT chunk FROM listed WHERE EXISTS(SELECT 1 FROM needed WHERE chunk = listed.chunk)",
        judge_chunk));
    TRY(unit_index_flush(pruning->unit_index));
    if (pruning->unit_index->bytes_written == 0)
        return 0;
    TRY(store_each_image(pruning->store, restow_image, pruning));
    /* Packing can give a chunk that was there before. */
    TRY(each_named(pruning, pruning->unit_index->catalog, "SELECT chunk FROM units", spare_chunk));
    return each_named(pruning, catalog, "SELECT chunk FROM doomed", remove_chunk);
}

static int prune(struct pruning *pruning)
{
    struct store *store = pruning->store;
    for (size_t i = 0; i < pruning->count; i++) {
        const struct image_path path = image_path(pruning->names[i]);
        struct statx info;
        TRY(store_explain(store, path.text, tree_stat(store->directory, path.text, &info)));
    }
    TRY(catalog_open_temporary(schema, &pruning->catalog));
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
