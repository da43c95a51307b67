#include "index/plan/agenda.h"

#include "lib/base/stop.h"
#include "lib/state/location.h"

#define LEADING_FILES_MAX 64

/* Of a file with more runs, the sources are not looked at. */
#define RUNS_HELD_MAX 1024

/* A tuple of the agenda is: (turn, file), (first block, blocks, flags), source. */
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

static int pick_leaders(struct sorter *matches, const struct agenda_rules *rules,
                        struct leading_files *leading)
{
    struct ranking ranking = {0};
    TRY(rank_files(matches, rules->leading_matches_min, &ranking));
    for (size_t i = 0; rules->sources_first && i < ranking.count; i++)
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

static uint64_t turn_of(const struct leading_files *leading, uint64_t file, const struct runs *runs)
{
    for (size_t i = 0; i < leading->count; i++)
        if (leading->ids[i] == file)
            return i;
    uint64_t last_source = runs->count == RUNS_HELD_MAX ? file : NO_FILE;
    for (size_t i = 0; i < runs->count; i++)
        if (runs->items[i].source < file)
            last_source = MAX(last_source, runs->items[i].source);
    return LEADING_FILES_MAX + last_source;
}

static int add_run(struct sorter *agenda, const struct volume *volume, uint64_t key,
                   const struct run *run)
{
    const uint64_t size = volume_block_size(volume);
    return sorter_add(agenda, key,
                      (run->offset / size << LENGTH_BITS | run->length / size) << FLAG_BITS |
                          run->flags,
                      volume_location(volume, run->source, run->source_offset));
}

static int add_file(struct sorter *matches, const struct volume *volume,
                    const struct leading_files *leading, struct runs *held, struct sorter *agenda)
{
    const uint64_t file = location_file(sorter_peek(matches)->word[0]);
    struct run run;
    int more = 0;
    for (held->count = 0;
         held->count < RUNS_HELD_MAX && (more = runs_read(matches, volume, file, &run)) > 0;)
        TRY(runs_push(held, run));
    TRY(more);

    const uint64_t key = turn_of(leading, file, held) * FILE_ID_LIMIT + file;
    for (size_t i = 0; i < held->count; i++)
        TRY(add_run(agenda, volume, key, &held->items[i]));
    while ((more = runs_read(matches, volume, file, &run)) > 0) {
        TRY(stop_check());
        TRY(add_run(agenda, volume, key, &run));
    }
    return more < 0 ? more : stop_check();
}

int agenda_fill(struct sorter *matches, const struct volume *volume,
                const struct agenda_rules *rules, struct sorter *agenda)
{
    CLEANUP(runs_free) struct runs held = {0};
    struct leading_files leading;
    TRY(pick_leaders(matches, rules, &leading));
    TRY(sorter_seek(matches, 0));
    while (sorter_peek(matches))
        TRY(add_file(matches, volume, &leading, &held, agenda));
    return 0;
}

uint64_t agenda_file(const struct sorter *agenda)
{
    return sorter_peek(agenda) ? sorter_peek(agenda)->word[0] % FILE_ID_LIMIT : NO_FILE;
}

int agenda_read(struct sorter *agenda, const struct volume *volume, uint64_t file, struct run *run)
{
    if (agenda_file(agenda) != file)
        return 0;
    const uint64_t *word = sorter_peek(agenda)->word;
    *run = (struct run){
        .offset = (word[1] >> (LENGTH_BITS + FLAG_BITS)) * volume_block_size(volume),
        .length = (word[1] >> FLAG_BITS) % (1U << LENGTH_BITS) * volume_block_size(volume),
        .source_offset = volume_offset(volume, word[2]),
        .source = (uint32_t)location_file(word[2]),
        .flags = (uint32_t)(word[1] % (1U << FLAG_BITS)),
    };
    TRY(sorter_advance(agenda));
    return 1;
}
