#include "index/plan/plan_order.h"

#include "lib/base/stop.h"
#include "lib/state/location.h"

#define LEADING_FILES_MAX 64

/* A file with more ranges is ordered by its own ID instead of its sources. */
#define RANGES_HELD_MAX 1024

/* A tuple of the order is: (turn, file), (first block, blocks, flags), source. */
#define FLAG_BITS 8
#define LENGTH_BITS 16

struct leading_files {
    uint64_t ids[LEADING_FILES_MAX];
    size_t count;
};

/* The files with the most matches, the most first. */
struct ranking {
    struct candidate {
        uint64_t id;
        uint64_t matches;
        uint64_t sources; /* a bit for each candidate */
    } files[LEADING_FILES_MAX + 1];
    size_t count;
};

static void insert_ranked(struct ranking *ranking, struct candidate file)
{
    size_t at = ranking->count;
    for (; at > 0 && ranking->files[at - 1].matches < file.matches; at--)
        ranking->files[at] = ranking->files[at - 1];
    ranking->files[at] = file;
    ranking->count = MIN(ranking->count + 1, LEADING_FILES_MAX);
}

static bool is_at_file(const struct sorter *matches, uint64_t id)
{
    return sorter_peek(matches) && location_file(sorter_peek(matches)->word[0]) == id;
}

static int rank_files(struct sorter *matches, uint64_t matches_min, struct ranking *ranking)
{
    TRY(sorter_seek(matches, 0));
    while (sorter_peek(matches)) {
        struct candidate file = {.id = location_file(sorter_peek(matches)->word[0])};
        for (; is_at_file(matches, file.id); file.matches++)
            TRY(sorter_advance(matches));
        if (file.matches >= matches_min)
            insert_ranked(ranking, file);
        TRY(stop_check());
    }
    return 0;
}

static int find_sources(struct sorter *matches, const struct ranking *ranking,
                        struct candidate *file)
{
    TRY(sorter_seek(matches, location_make(file->id, 0)));
    for (uint64_t last = NO_FILE; is_at_file(matches, file->id);) {
        const uint64_t source = location_file(sorter_peek(matches)->word[1]);
        /* Only those with lower IDs count, so that there can be no cycle. */
        for (size_t i = 0; source != last && source < file->id && i < ranking->count; i++)
            file->sources |= (uint64_t)(ranking->files[i].id == source) << i;
        last = source;
        TRY(sorter_advance(matches));
    }
    return stop_check();
}

static int pick_leading_files(struct sorter *matches, const struct plan_order_rules *rules,
                              struct leading_files *leading)
{
    struct ranking ranking = {0};
    TRY(rank_files(matches, rules->leading_matches_min, &ranking));
    for (size_t i = 0; rules->sources_first && i < ranking.count; i++)
        TRY(find_sources(matches, &ranking, &ranking.files[i]));
    uint64_t ordered = 0;
    for (leading->count = 0; leading->count < ranking.count;) {
        size_t next = (size_t)__builtin_ctzll(~ordered);
        while (ranking.files[next].sources & ~ordered)
            next = (size_t)__builtin_ctzll(ranking.files[next].sources & ~ordered);
        ordered |= UINT64_C(1) << next;
        leading->ids[leading->count++] = ranking.files[next].id;
    }
    return 0;
}

/* The file's sort key: its rank among the leading files, or else the highest of its earlier
 * sources. */
static uint64_t turn_of(const struct leading_files *leading, uint64_t file,
                        const struct range_list *ranges)
{
    for (size_t i = 0; i < leading->count; i++)
        if (leading->ids[i] == file)
            return i;
    uint64_t last_source = ranges->count == RANGES_HELD_MAX ? file : NO_FILE;
    for (size_t i = 0; i < ranges->count; i++)
        if (ranges->items[i].source < file)
            last_source = MAX(last_source, ranges->items[i].source);
    return LEADING_FILES_MAX + last_source;
}

static int add_range(struct sorter *order, const struct volume *volume, uint64_t key,
                     const struct dedupe_range *range)
{
    const uint64_t size = volume_block_size(volume);
    return sorter_add(order, key,
                      (range->offset / size << LENGTH_BITS | range->length / size) << FLAG_BITS |
                          range->flags,
                      volume_location(volume, range->source, range->source_offset));
}

static int add_file(struct sorter *matches, const struct volume *volume,
                    const struct leading_files *leading, struct range_list *held,
                    struct sorter *order)
{
    const uint64_t file = location_file(sorter_peek(matches)->word[0]);
    struct dedupe_range range;
    int more = 0;
    for (held->count = 0;
         held->count < RANGES_HELD_MAX && (more = ranges_read(matches, volume, file, &range)) > 0;)
        TRY(ranges_push(held, range));
    TRY(more);

    const uint64_t key = turn_of(leading, file, held) * FILE_ID_LIMIT + file;
    for (size_t i = 0; i < held->count; i++)
        TRY(add_range(order, volume, key, &held->items[i]));
    while ((more = ranges_read(matches, volume, file, &range)) > 0) {
        TRY(stop_check());
        TRY(add_range(order, volume, key, &range));
    }
    return more < 0 ? more : stop_check();
}

int plan_order_fill(struct sorter *matches, const struct volume *volume,
                    const struct plan_order_rules *rules, struct sorter *order)
{
    CLEANUP(ranges_free) struct range_list held = {0};
    struct leading_files leading;
    TRY(pick_leading_files(matches, rules, &leading));
    TRY(sorter_seek(matches, 0));
    while (sorter_peek(matches))
        TRY(add_file(matches, volume, &leading, &held, order));
    return 0;
}

uint64_t plan_order_file(const struct sorter *order)
{
    return sorter_peek(order) ? sorter_peek(order)->word[0] % FILE_ID_LIMIT : NO_FILE;
}

int plan_order_read(struct sorter *order, const struct volume *volume, uint64_t file,
                    struct dedupe_range *range)
{
    if (plan_order_file(order) != file)
        return 0;
    const uint64_t *word = sorter_peek(order)->word;
    *range = (struct dedupe_range){
        .offset = (word[1] >> (LENGTH_BITS + FLAG_BITS)) * volume_block_size(volume),
        .length = (word[1] >> FLAG_BITS) % (1U << LENGTH_BITS) * volume_block_size(volume),
        .source_offset = volume_offset(volume, word[2]),
        .source = (uint32_t)location_file(word[2]),
        .flags = (uint32_t)(word[1] % (1U << FLAG_BITS)),
    };
    TRY(sorter_advance(order));
    return 1;
}
