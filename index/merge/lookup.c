#include "index/merge/lookup.h"

#include "lib/state/location.h"

static int compare_with_range(const void *key, const void *element)
{
    const uint64_t hash = *(const uint64_t *)key;
    const struct hash_range *range = element;
    return (hash >= hash_range_end(*range)) - (hash < range->start);
}

static int count_holder(const struct lookup *lookup, struct holders *holders, uint64_t location)
{
    holders->has_own |= location == lookup->own;
    if (is_arena(location_file(location))) {
        holders->slot = holders->slots++ == 0 ? location : holders->slot;
        return 0;
    }
    const bool is_late = ++holders->files > lookup->last_file_after && lookup->accepts;
    if (holders->file && !is_late)
        return 0;
    const int is_accepted =
        lookup->accepts ? lookup->accepts(lookup->context, location_file(location)) : 1;
    if (is_accepted > 0)
        *(is_late ? &holders->last_file : &holders->file) = location;
    return MIN(is_accepted, 0);
}

void finder_close(struct finder *finder)
{
    view_free(TAKE(finder->view));
}

static int open_shard(struct finder *finder, uint64_t hash)
{
    const struct index *index = finder->index;
    const struct hash_range *range =
        bsearch(&hash, index->ranges, index->count, sizeof(*range), compare_with_range);
    struct shard shard;
    finder_close(finder);
    TRY(range ? shard_load(index, *range, &shard) : -EINVAL);
    finder->end = hash_range_end(*range);
    return view_open_for_finding(index, &shard, &finder->view);
}

int finder_find(struct finder *finder, const struct lookup *lookup, struct holders *holders)
{
    *holders = (struct holders){0};
    if (!finder->view || lookup->hash >= finder->end)
        TRY(open_shard(finder, lookup->hash));
    struct view *view = finder->view;
    TRY(view_find(view, lookup->hash, true));
    while (view->current->hash == lookup->hash &&
           holders->slots + holders->files <= lookup->entries_max) {
        if (view->current->kind != CHANGE_REMOVE)
            TRY(count_holder(lookup, holders, view->current->location));
        TRY(view_advance(view));
    }
    return 0;
}

int lookup_hash(const struct index *index, const struct lookup *lookup, struct holders *holders)
{
    CLEANUP(finder_close) struct finder finder = {.index = index};
    return finder_find(&finder, lookup, holders);
}
