#include "index/lookup.h"

#include "index/shard/view.h"
#include "lib/state/location.h"

static int compare_with_range(const void *key, const void *element)
{
    const uint64_t hash = *(const uint64_t *)key;
    const struct hash_range *range = element;
    return (hash >= range_end(*range)) - (hash < range->start);
}

static void count_holder(struct holders *holders, uint64_t location)
{
    if (is_arena(location_file(location))) {
        if (holders->slots++ == 0)
            holders->slot = location;
    } else if (holders->files++ == 0) {
        holders->file = location;
    }
}

int lookup_hash(const struct index *index, const struct lookup *lookup, struct holders *holders)
{
    const struct hash_range *range =
        bsearch(&lookup->hash, index->ranges, index->count, sizeof(*range), compare_with_range);
    *holders = (struct holders){0};
    if (!range)
        return -EINVAL;
    struct shard shard;
    AUTO_VIEW struct view *view = NULL;
    TRY(shard_load(index, *range, &shard));
    TRY(view_open_for_finding(index, &shard, &view));
    TRY(view_find(view, lookup->hash, true));
    while (view->current->hash == lookup->hash &&
           holders->slots + holders->files <= lookup->entries_max) {
        if (view->current->kind != CHANGE_REMOVE) {
            count_holder(holders, view->current->location);
            holders->has_own |= view->current->location == lookup->own;
        }
        TRY(view_advance(view));
    }
    return 0;
}
