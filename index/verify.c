#include "index/verify.h"

#include "index/arena/arena.h"
#include "index/merge/batch.h"
#include "index/shard/view.h"
#include "lib/base/stop.h"

/* A digest of a set of entries. Their order does not matter, so neither side needs sorting. */
struct set_digest {
    uint64_t file_limit; /* files from here on may still be on their way into a new index */
    uint64_t sum;
};

static void add_entry(struct set_digest *digest, uint64_t hash, uint64_t location)
{
    if (location_file(location) < digest->file_limit)
        digest->sum += checksum(&hash, sizeof(hash), location);
}

struct list_reader {
    struct set_digest digest;
    uint64_t next; /* location */
};

static int add_slice(const struct slice *slice, void *context)
{
    struct list_reader *reader = context;
    for (size_t i = 0; i < slice->count; i++)
        if (entry_is_indexed(slice->entries[i]))
            add_entry(&reader->digest, entry_hash(slice->entries[i]), slice->start + i);
    reader->next = slice->start + SLICE_BLOCKS;
    stop_note_progress();
    return stop_check();
}

static void add_change(struct set_digest *digest, const struct change *change)
{
    if (change->kind != CHANGE_REMOVE && change->hash != HASH_ZERO)
        add_entry(digest, change->hash, change->location);
}

/* Adds the view's entries before `next` to the digest, and skips the one that `next` replaces. */
static int add_until(struct view *view, const struct change *next, struct set_digest *digest)
{
    for (const struct change *old; (old = view->current)->hash != HASH_END;) {
        if (old->hash > next->hash || (old->hash == next->hash && old->location > next->location))
            break;
        if (old->hash != next->hash || old->location != next->location)
            add_change(digest, old);
        TRY(stop_check());
        TRY(view_advance(view));
    }
    return 0;
}

static int add_shard(const struct index *index, struct hash_range range, struct sorter *batch,
                     struct set_digest *digest)
{
    struct shard shard;
    AUTO_VIEW struct view *view = NULL;
    TRY(shard_load(index, range, &shard));
    const struct table_context context = shard_table_context(index, &shard);
    for (size_t i = 0; i < shard.table_count; i++)
        TRY(table_verify_filter(&context, &shard.tables[i]));
    TRY(view_open(index, &shard, shard.table_count, &view));
    struct change logged;
    int more;
    while ((more = batch_next(batch, hash_range_end(range), &logged)) > 0) {
        TRY(add_until(view, &logged, digest));
        add_change(digest, &logged);
    }
    TRY(more);
    return add_until(view, &(struct change){.hash = HASH_END}, digest);
}

static void begin_stage(struct verification *done, enum verification_stage stage)
{
    done->stage = stage;
    done->position = 0;
}

/* PRAGMA integrity_check cannot resume. Reading every file's row, also through the index that the
 * walk uses, stands in for it. */
static int verify_rows(struct catalog *catalog, struct verification *done)
{
    struct file_row row = {.id = done->position}, indexed;
    int more;
    while ((more = files_next(catalog, &row)) > 0) {
        if (!parent_is_lost(row.parent)) {
            const int found = files_find(catalog, row.subvolume, row.inode, &indexed);
            TRY(found == 0 || (found > 0 && indexed.id != row.id) ? ERROR_CATALOG_DAMAGED : found);
        }
        done->position = row.id;
        stop_note_progress();
        TRY(stop_check());
    }
    return more;
}

static int verify_catalog(struct catalog *catalog, struct verification *done)
{
    const bool was_stopped = done->stage == VERIFY_ROWS;
    done->stage = VERIFY_ROWS;
    TRY(was_stopped ? verify_rows(catalog, done) : catalog_verify(catalog));
    begin_stage(done, VERIFY_LISTS);
    return 0;
}

static int verify_lists(struct catalog *catalog, uint64_t file_limit, struct verification *done)
{
    struct list_reader reader = {{file_limit, done->listed}, done->position};
    const int result = blocklist_each(catalog, done->position, add_slice, &reader);
    done->listed = reader.digest.sum;
    done->position = reader.next;
    if (result == 0)
        begin_stage(done, VERIFY_SHARDS);
    return result;
}

static int verify_shards(struct indexer *indexer, uint64_t file_limit, struct verification *done,
                         const char **problem)
{
    struct volume *volume = indexer->volume;
    *problem = "a write log is missing or corrupt";
    AUTO_SORTER struct sorter *batch =
        sorter_new(volume->paths.state, env_sort_memory(indexer->env) / 2);
    struct batch_span span;
    if (!batch)
        return -ENOMEM;
    const struct batch_source all = {volume->catalog, volume->logs, 0, volume_has_had_hosts(volume),
                                     NULL};
    TRY(batch_load(batch, &all, UINT64_MAX, &span));
    TRY(sorter_seek(batch, done->position));

    *problem = "a shard of the index is missing or corrupt";
    CLEANUP(index_close) struct index index = {0};
    TRY(index_open(&index, volume->index));
    task_begin(indexer->task, "Verifying shards", false);
    for (size_t i = 0; i < index.count; i++) {
        struct set_digest indexed = {file_limit, done->indexed};
        if (index.ranges[i].start < done->position)
            continue;
        TRY(task_step(indexer->task, i, index.count));
        TRY(add_shard(&index, index.ranges[i], batch, &indexed));
        done->indexed = indexed.sum;
        done->position = hash_range_end(index.ranges[i]);
        stop_note_progress();
    }
    *problem = "the index does not agree with the block lists";
    begin_stage(done, VERIFY_LEFTOVERS);
    return done->indexed == done->listed ? 0 : ERROR_DAMAGED;
}

int verify_index_from(struct indexer *indexer, struct verification *done, const char **problem)
{
    struct catalog *catalog = indexer->volume->catalog;
    uint64_t file_limit = FILE_ID_LIMIT;
    if (done->stage > VERIFY_SHARDS)
        return 0;
    *problem = "the catalog is corrupt";
    if (done->stage < VERIFY_LISTS)
        TRY(verify_catalog(catalog, done));
    TRY(files_first_marked(catalog, FILE_UNINDEXED, &file_limit));
    *problem = "a block list is corrupt";
    if (done->stage == VERIFY_LISTS)
        TRY(verify_lists(catalog, file_limit, done));
    return verify_shards(indexer, file_limit, done, problem);
}

int verify_index(struct indexer *indexer, const char **problem)
{
    return verify_index_from(indexer, &(struct verification){0}, problem);
}

/* Returns 1 if the slot is sound. A reflinked slot is not read: FIDEDUPERANGE has compared it. */
static int verify_slot(struct indexer *indexer, const struct handle *arena,
                       struct extent_cursor *extents, uint64_t slot, uint64_t hash)
{
    const uint64_t offset = volume_offset(indexer->volume, slot);
    const struct extent *extent;
    const int found = extents_seek(extents, offset, &extent);
    if (found <= 0 || extent->offset >= offset + volume_block_size(indexer->volume))
        return MIN(found, 0);
    return extent->flags & EXTENT_REFLINKED
               ? 1
               : handle_block_matches(indexer->env, arena, location_block(slot), hash);
}

static int verify_slice(struct indexer *indexer, const struct slice *slice, bool repair,
                        uint64_t *bad_slots)
{
    struct handle *arena;
    int cause;
    TRY(handle_borrow(indexer->files, location_file(slice->start), &arena, &cause));
    const uint64_t offset = volume_offset(indexer->volume, slice->start);
    struct extent_cursor extents;
    extents_start(&extents, &arena->file, offset,
                  offset + slice->count * volume_block_size(indexer->volume));
    for (size_t i = 0, bad = 0; i <= slice->count; i++) {
        const uint64_t hash = slice_get(slice, i);
        const int sound =
            hash == HASH_NONE ? 1 : verify_slot(indexer, arena, &extents, slice->start + i, hash);
        TRY(sound);
        if (sound && bad > 0 && repair)
            TRY(arena_release(indexer->arena, slice->start + i - bad, bad));
        bad = sound ? 0 : bad + 1;
        *bad_slots += !sound;
    }
    return 0;
}

int verify_arenas_from(struct indexer *indexer, bool repair, struct verification *done)
{
    struct slice slice;
    task_begin(indexer->task, "Verifying the arena", false);
    if (done->stage != VERIFY_ARENAS) {
        done->stage = VERIFY_ARENAS;
        done->position = location_make(FIRST_ARENA, 0);
    }
    for (uint64_t id; is_arena(id = location_file(done->position));) {
        const int found =
            blocklist_next(indexer->volume->catalog, id, location_block(done->position), &slice);
        TRY(found > 0 ? verify_slice(indexer, &slice, repair, &done->bad_slots) : found);
        done->position = found ? slice.start + SLICE_BLOCKS : location_make(id + 1, 0);
        stop_note_progress();
        TRY(found ? task_step(indexer->task, location_block(slice.start), 0) : 0);
    }
    return editor_flush(&indexer->volume->slots);
}

int verify_arenas(struct indexer *indexer, bool repair, uint64_t *bad_slots)
{
    struct verification done = {0};
    const int result = verify_arenas_from(indexer, repair, &done);
    *bad_slots = done.bad_slots;
    return result;
}
