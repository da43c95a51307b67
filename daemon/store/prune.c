#include "daemon/store/prune.h"

#include "daemon/store/contents.h"
#include "daemon/store/unit_index.h"
#include "lib/base/io.h"
#include "lib/base/log.h"
#include "lib/base/record.h"
#include "lib/fs/tree.h"
#include "lib/sort/sorter.h"
#include "lib/state/temp_prune.h"
#include "lib/state/temp_units.h"

struct prune_ctx {
    struct store *store;
    char *const *names;
    size_t count;
    struct catalog *catalog;
    struct unit_index *unit_index; /* the new locations of repacked units */
    struct sorter *digests;        /* the first 8 bytes of those of the images that stay */

    bool is_needed[CHUNK_UNITS_MAX];
    struct whole_chunk chunk;
};

static void prune_ctx_free(struct prune_ctx *ctx)
{
    catalog_close(ctx->catalog);
    unit_index_free(ctx->unit_index);
    sorter_free(ctx->digests);
    free(ctx);
}
DEFINE_CLEANUP(struct prune_ctx *, prune_ctx_free)

static uint64_t start_of(const uint8_t *digest)
{
    struct decoder in = decoder_over(digest, CHUNK_NAME_SIZE);
    return get_fixed(&in, 8);
}

static int has_digest(const uint8_t *digest, void *digests)
{
    TRY(sorter_seek(digests, start_of(digest)));
    return sorter_is_at(digests, start_of(digest));
}

static int mark_units(struct prune_ctx *ctx, int fd)
{
    AUTO_MANIFEST struct manifest *manifest = NULL;
    struct unit unit;
    int more;
    TRY(fd);
    TRY(manifest_open(fd, &manifest));
    TRY(sorter_add(ctx->digests, start_of(manifest->header.content), 0, 0));
    while ((more = manifest_next(manifest, &unit)) > 0)
        TRY(temp_prune_add_needed(ctx->catalog, unit.name, &unit.location));
    return more;
}

static int mark_image(const char *name, void *context)
{
    struct prune_ctx *ctx = context;
    for (size_t i = 0; i < ctx->count; i++)
        if (strcmp(name, ctx->names[i]) == 0)
            return 0;
    AUTO_CLOSE int fd = store_open_file(ctx->store, image_path(name).text);
    const int result = mark_units(ctx, fd);
    if (result == ERROR_DAMAGED)
        return log_failure(ERROR_LOGGED,
                           "%s/images/%s is corrupt, so what it needs is not known; remove it too, "
                           "or push it again with --force",
                           ctx->store->name, name);
    return store_explain(ctx->store, image_path(name).text, result);
}

static int list_chunk(const uint8_t *name, void *catalog)
{
    return temp_prune_add_chunk(catalog, name);
}

/* Returns 1 if the chunk is obsolete, because its `needed` units have been repacked, or 0 if all
 * its units are needed.
 *
 * A row must match a manifest's record in name as well as location. Manifests find a repacked unit
 * by name, so a table that misnames one counts as damaged. */
static int repack_needed(struct prune_ctx *ctx, int fd, const uint8_t *name, uint64_t needed)
{
    const struct chunk_table *table = &ctx->chunk.table;
    TRY(fd);
    TRY(chunk_table_read(fd, &ctx->chunk.table));
    if (needed == table->count)
        return 0;
    for (size_t i = 0; i < table->count; i++) {
        const struct unit_location location = chunk_row_location(name, &table->rows[i]);
        const int found = temp_prune_is_needed(ctx->catalog, table->rows[i].name, &location);
        TRY(found);
        ctx->is_needed[i] = found;
        needed -= (uint64_t)found;
    }
    TRY(needed == 0 ? chunk_read(fd, name, &ctx->chunk) : ERROR_DAMAGED);
    for (size_t i = 0; i < table->count; i++) {
        const int is_new =
            ctx->is_needed[i] ? unit_index_claim(ctx->unit_index, table->rows[i].name) : 0;
        TRY(is_new);
        if (is_new)
            TRY(unit_index_pack(ctx->unit_index, &table->rows[i],
                                ctx->chunk.bytes + table->rows[i].offset));
    }
    return 1;
}

static int compact_chunk(const uint8_t *name, void *context)
{
    struct prune_ctx *ctx = context;
    const struct chunk_path path = chunk_path(name);
    uint64_t needed = 0;
    TRY(temp_prune_count_needed(ctx->catalog, name, &needed));
    AUTO_CLOSE int fd = store_open_file(ctx->store, path.text);
    const int is_obsolete = repack_needed(ctx, fd, name, needed);
    if (is_obsolete == ERROR_DAMAGED || tree_is_gone(is_obsolete)) {
        log_warning("%s/%s is corrupt, and stays as it is", ctx->store->name, path.text);
        return 0;
    }
    TRY(store_explain(ctx->store, path.text, is_obsolete));
    return is_obsolete ? temp_prune_set_obsolete(ctx->catalog, name, true) : 0;
}

static int rewrite_manifest(const char *name, void *context)
{
    struct prune_ctx *ctx = context;
    AUTO_CLOSE int fd = store_open_file(ctx->store, image_path(name).text);
    return fd < 0 ? fd : unit_index_publish(ctx->unit_index, fd, name, true);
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
static int prune_chunks(struct prune_ctx *ctx)
{
    struct catalog *catalog = ctx->catalog;
    TRY(store_each_chunk(ctx->store, list_chunk, catalog));
    TRY(temp_prune_each_unused(catalog, remove_chunk, ctx->store));
    TRY(temp_prune_each_used(catalog, compact_chunk, ctx));
    TRY(unit_index_flush(ctx->unit_index));
    if (ctx->unit_index->bytes_written == 0)
        return 0;
    TRY(store_each_image(ctx->store, rewrite_manifest, ctx));
    /* Chunks are named by content, so a new chunk can have the name of an obsolete one. */
    TRY(temp_units_each_chunk(ctx->unit_index->catalog, keep_chunk, catalog));
    return temp_prune_each_obsolete(catalog, remove_chunk, ctx->store);
}

static int prune(struct prune_ctx *ctx)
{
    struct store *store = ctx->store;
    for (size_t i = 0; i < ctx->count; i++) {
        const struct image_path path = image_path(ctx->names[i]);
        struct statx info;
        TRY(store_explain(store, path.text, tree_stat(store->directory, path.text, &info)));
    }
    if (!(ctx->digests = sorter_new(store->directory, MIB)))
        return -ENOMEM;
    TRY(temp_prune_open(&ctx->catalog));
    TRY(unit_index_new(store, &ctx->unit_index));
    TRY(store_each_image(store, mark_image, ctx));
    for (size_t i = 0; i < ctx->count; i++)
        TRY(remove_file(store, image_path(ctx->names[i]).text));
    /* The unlink() of a manifest must be durable before that of any of its chunks. */
    TRY(store_sync(store));
    TRY(store_remove_tempfiles(store));
    TRY(store_remove_hints(store, has_digest, ctx->digests));
    return prune_chunks(ctx);
}

int prune_store(struct store *store, char *const *names, size_t count)
{
    CLEANUP(prune_ctx_free_p) struct prune_ctx *ctx = calloc(1, sizeof(*ctx));
    if (!ctx)
        return -ENOMEM;
    ctx->store = store;
    ctx->names = names;
    ctx->count = count;
    return store_explain(store, "", prune(ctx));
}
