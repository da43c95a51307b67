#include "index/merge/lookup.h"

#include "lib/state/location.h"

static int compare_with_range(const void *key, const void *element)
{
    const uint64_t hash = *(const uint64_t *)key;
    const struct hash_range *range = element;
    return (hash >= hash_range_end(*range)) - (hash < range->start);
}

static int count_hit(const struct lookup *lookup, struct lookup_hits *hits, uint64_t location)
{
    hits->has_own |= location == lookup->own;
    if (is_arena(location_file(location))) {
        hits->slot = hits->slots++ == 0 ? location : hits->slot;
        return 0;
    }
    TRY(lookup->visit ? lookup->visit(lookup->context, location) : 0);
    const bool is_late = ++hits->files > lookup->last_file_after && lookup->accepts;
    if (hits->file && !is_late)
        return 0;
    const int is_accepted =
        lookup->accepts ? lookup->accepts(lookup->context, location_file(location)) : 1;
    if (is_accepted > 0)
        *(is_late ? &hits->last_file : &hits->file) = location;
    return MIN(is_accepted, 0);
}

void lookup_cursor_close(struct lookup_cursor *cursor)
{
    view_free(TAKE(cursor->view));
}

static int open_shard(struct lookup_cursor *cursor, uint64_t hash)
{
    const struct index *index = cursor->index;
    const struct hash_range *range =
        bsearch(&hash, index->ranges, index->count, sizeof(*range), compare_with_range);
    struct shard shard;
    lookup_cursor_close(cursor);
    TRY(range ? shard_load(index, *range, &shard) : -EINVAL);
    cursor->end = hash_range_end(*range);
    return view_open_for_finding(index, &shard, &cursor->view);
}

int lookup_cursor_find(struct lookup_cursor *cursor, const struct lookup *lookup,
                       struct lookup_hits *hits)
{
    *hits = (struct lookup_hits){0};
    if (!cursor->view || lookup->hash >= cursor->end)
        TRY(open_shard(cursor, lookup->hash));
    struct view *view = cursor->view;
    TRY(view_find(view, lookup->hash, true));
    while (view->current->hash == lookup->hash &&
           hits->slots + hits->files <= lookup->entries_max) {
        if (view->current->kind != CHANGE_REMOVE)
            TRY(count_hit(lookup, hits, view->current->location));
        TRY(view_advance(view));
    }
    return 0;
}

int lookup_hash(const struct index *index, const struct lookup *lookup, struct lookup_hits *hits)
{
    CLEANUP(lookup_cursor_close) struct lookup_cursor cursor = {.index = index};
    return lookup_cursor_find(&cursor, lookup, hits);
}
