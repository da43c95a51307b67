#include "index/merge/neighbours.h"

#include "lib/base/stop.h"
#include "lib/state/blocklist.h"

#define STRETCH_MAX ((size_t)1024)

struct match {
    uint64_t destination, source, flags;
    bool is_lone;
};

/* The stretch has the matches of consecutive blocks from index 1 on. At 0 is the last match of the
 * stretch before. */
struct checker {
    struct list_editor own_list, source_list;
    struct match stretch[STRETCH_MAX + 1];
    size_t end;
};

static struct match match_of(const struct tuple *tuple)
{
    return tuple ? (struct match){tuple->word[0], tuple->word[1], tuple->word[2], false}
                 : (struct match){0};
}

static bool agree(const struct match *first, const struct match *second)
{
    return first->destination + 1 == second->destination && second->source - first->source <= 1;
}

static int read_stretch(struct checker *checker, struct sorter *matches)
{
    struct match *match = checker->stretch;
    *match = checker->stretch[checker->end - 1];
    struct match next = match_of(sorter_peek(matches));
    do {
        *++match = next;
        TRY(sorter_advance(matches));
        next = match_of(sorter_peek(matches));
        match->is_lone =
            match->flags & MATCH_WEAK && !agree(match - 1, match) && !agree(match, &next);
        match->flags &= ~(uint64_t)MATCH_WEAK;
    } while (next.destination == match->destination + 1 && match < checker->stretch + STRETCH_MAX);
    checker->end = (size_t)(match - checker->stretch) + 1;
    return stop_check();
}

/* Returns 1 if the match has taken its neighbour's source. That may itself be a destination, so it
 * must be in a file that the planner takes first. A further copy stays within its cap. */
static int follow(struct checker *checker, struct match *match, const struct match *neighbour)
{
    const uint64_t step = match->destination - neighbour->destination; /* it may wrap */
    const uint64_t source = neighbour->source + step;
    uint64_t ours, theirs;
    if (!match->is_lone || neighbour->is_lone || (step != 1 && step != UINT64_MAX) ||
        (match->flags | neighbour->flags) & MATCH_NO_SLOT ||
        location_file(source) != location_file(neighbour->source) ||
        location_file(source) >= location_file(match->destination))
        return 0;
    TRY(editor_get(&checker->own_list, match->destination, &ours));
    TRY(editor_get(&checker->source_list, source, &theirs));
    if (!entry_is_indexed(theirs) || entry_hash(theirs) != entry_hash(ours))
        return 0;
    *match = (struct match){match->destination, source, neighbour->flags, false};
    return 1;
}

/* Returns how many have a new source. */
static int follow_neighbours(struct checker *checker)
{
    struct match *first = checker->stretch + 1;
    struct match *last = checker->stretch + checker->end - 1;
    int count = 0;
    for (struct match *match = first; match <= last; match++) {
        const int follows = follow(checker, match, match - 1);
        TRY(follows);
        count += follows;
    }
    for (struct match *match = last - 1; match >= first; match--) {
        const int follows = follow(checker, match, match + 1);
        TRY(follows);
        count += follows;
    }
    return count;
}

int neighbours_check(struct catalog *catalog, struct sorter *matches, struct sorter *checked,
                     uint64_t *changed)
{
    AUTO_FREE struct checker *checker = calloc(1, sizeof(*checker));
    if (!checker)
        return -ENOMEM;
    checker->own_list.catalog = checker->source_list.catalog = catalog;
    checker->end = 1;
    TRY(sorter_seek(matches, 0));
    while (sorter_peek(matches)) {
        TRY(read_stretch(checker, matches));
        const int followers = follow_neighbours(checker);
        TRY(followers);
        *changed += (uint64_t)followers;
        for (size_t i = 1; i < checker->end; i++) {
            const struct match *match = &checker->stretch[i];
            if (match->is_lone)
                ++*changed;
            else
                TRY(sorter_add(checked, match->destination, match->source, match->flags));
        }
    }
    return 0;
}
