#include "index/plan/collision_peers.h"

#include "index/merge/lookup.h"
#include "index/plan/ctx.h"
#include "index/plan/second_hash.h"
#include "lib/base/stop.h"
#include "lib/state/deferred.h"

/* A kept copy can have millions of true copies. No more than so many are read for a collision. */
#define UNCHANGED_MAX 16

/* The search among the blocks that have the key of one kept copy. */
struct peer_search {
    struct plan_ctx *ctx;
    struct index index;
    struct list_editor list;
    struct deferred_editor deferred;
    uint64_t kept, key, second; /* that copy's location, key and second hash */
    size_t unchanged;           /* the blocks that were examined, and keep the key */
};

/* Returns 1 if the block has got another key. */
static int separate_peer(struct peer_search *search, uint64_t location)
{
    struct handle *file;
    uint64_t entry;
    int cause;
    TRY(editor_get(&search->list, location, &entry));
    if (location == search->kept || entry_hash(entry) != search->key)
        return 0;
    TRY(throttle_charge_reads(&search->ctx->task->throttle));
    const int opened = handle_borrow(search->ctx->files, location_file(location), &file, &cause);
    const int result =
        opened > 0 && !file->is_opted_out
            ? second_hash_apply(search->ctx->volume, file, &search->list, location, search->second)
            : MIN(opened, 0);
    search->unchanged += result == 0;
    return result;
}

static int visit_peer(void *context, uint64_t location)
{
    struct peer_search *search = context;
    TRY(stop_check());
    const int result = search->unchanged < UNCHANGED_MAX ? separate_peer(search, location) : 0;
    return result > 0 ? deferred_set(&search->deferred, location, (struct deferral){0}) : result;
}

static int search_peers(struct peer_search *search, uint64_t kept)
{
    struct volume *volume = search->ctx->volume;
    struct handle *file;
    uint64_t entry;
    int cause;
    TRY(editor_get(is_arena(location_file(kept)) ? &volume->slots : &search->list, kept, &entry));
    int found = entry_is_indexed(entry)
                    ? handle_borrow(search->ctx->files, location_file(kept), &file, &cause)
                    : 0;
    if (found > 0)
        found = second_hash_read(volume, file, kept, entry, &search->second);
    if (found <= 0)
        return found;
    search->kept = kept;
    search->key = entry_hash(entry);
    search->unchanged = 0;
    const struct lookup lookup = {
        .hash = search->key, .entries_max = UINT64_MAX, .visit = visit_peer, .context = search};
    return lookup_hash(&search->index, &lookup, &(struct lookup_hits){0});
}

/* The marks are sorted, so each kept copy is taken once, however many blocks have collided. */
static int search_marks(struct peer_search *search, struct sorter *marks)
{
    uint64_t next = 0;
    TRY(sorter_seek(marks, 0));
    for (const struct tuple *range; (range = sorter_peek(marks));) {
        if (mark_of(range) == MARK_COLLIDED) {
            TRY(next == 0 ? index_open(&search->index, search->ctx->volume->index) : 0);
            for (next = MAX(next, range->word[0]); next < range->word[0] + range->word[1]; next++)
                TRY(search_peers(search, next));
        }
        TRY(sorter_advance(marks));
    }
    return 0;
}

/* In a cluster, another host may be merging, and may own the files. */
int collision_peers_separate(struct plan_ctx *ctx, struct sorter *marks)
{
    struct catalog *catalog = ctx->volume->catalog;
    if (ctx->volume->mode->has_remote_index)
        return 0;
    struct peer_search search = {ctx, .list.catalog = catalog, .deferred.catalog = catalog};
    const int result = search_marks(&search, marks);
    index_close(&search.index);
    TRY(result == -ECANCELED ? 0 : result);
    TRY(editor_flush(&search.list));
    TRY(deferred_flush(&search.deferred));
    return result;
}
