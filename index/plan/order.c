#include "index/plan/order.h"

#include "lib/base/stop.h"
#include "lib/state/location.h"

/* The files with the most matches, the most first. */
struct ranking {
    struct candidate {
        uint64_t id;
        uint64_t matches;
        uint64_t sources; /* a bit for each candidate */
    } files[LEADING_FILES_MAX + 1];
    size_t count;
};

static void offer(struct ranking *ranking, struct candidate file)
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
            offer(ranking, file);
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

int order_files(struct sorter *matches, uint64_t matches_min, bool sources_first,
                struct leading_files *leading)
{
    struct ranking ranking = {0};
    TRY(rank_files(matches, matches_min, &ranking));
    for (size_t i = 0; sources_first && i < ranking.count; i++)
        TRY(find_sources(matches, &ranking, &ranking.files[i]));
    uint64_t placed = 0;
    for (leading->count = 0; leading->count < ranking.count;) {
        size_t next = (size_t)__builtin_ctzll(~placed);
        while (ranking.files[next].sources & ~placed)
            next = (size_t)__builtin_ctzll(ranking.files[next].sources & ~placed);
        placed |= UINT64_C(1) << next;
        leading->ids[leading->count++] = ranking.files[next].id;
    }
    return 0;
}

bool order_is_leading(const struct leading_files *leading, uint64_t id)
{
    for (size_t i = 0; i < leading->count; i++)
        if (leading->ids[i] == id)
            return true;
    return false;
}
