/* A hash can have millions of entries, so they are never held in memory. One view scouts them and
 * a second follows it. */
#include "index/join.h"

#include "index/shard/view.h"
#include "lib/base/stop.h"
#include "lib/fs/fs.h"
#include "lib/state/location.h"

/* A block that repeats for longer than this would need a call and an extent for each repeat. The
 * file keeps a pattern of repeats in each stretch instead, and shares that in long runs. */
#define REPEATS_PLAIN 256
#define PATTERN_SIZE (256 * KIB)
#define PATTERN_STRETCH EXTENT_SIZE_MAX

/* The copy that is being filled with references. */
struct course {
    uint64_t source; /* or 0 while it is the leader */
    uint64_t references;
};

/* The entries of one hash. Each location is the first of its sort, or 0. */
struct group {
    uint64_t hash;
    uint64_t slot, file, old_file, preferred;
    uint64_t slots, files, fresh_files;
    bool lost_file, lost_slot;
    struct course old; /* as far as the older entries have brought it */
};

/* Counts a reference. The one that is too many becomes the next copy. */
static void follow_course(struct course *course, const struct join_rules *rules, uint64_t location)
{
    if (++course->references > rules->references_max)
        *course = (struct course){location, 1};
}

static void first_of(uint64_t *first, uint64_t location, bool applies)
{
    if (applies && !*first)
        *first = location;
}

static int scout(struct view *view, const struct join_rules *rules, struct group *group)
{
    while (view->current->hash == group->hash) {
        const uint64_t location = view->current->location;
        const enum change_kind kind = view->current->kind;
        if (kind == CHANGE_REMOVE) {
            group->lost_file |= view->is_fresh && !is_arena(location_file(location));
            group->lost_slot |=
                view->is_fresh && is_arena(location_file(location)) && rules->gathers_after_release;
        } else if (is_arena(location_file(location))) {
            first_of(&group->slot, location, true);
            group->slots++;
        } else {
            first_of(&group->file, location, true);
            first_of(&group->old_file, location, !view->is_fresh);
            first_of(&group->preferred, location, view->is_fresh && kind == CHANGE_PREFER);
            group->files++;
            group->fresh_files += view->is_fresh;
            if (!view->is_fresh)
                follow_course(&group->old, rules, location);
        }
        TRY(view_advance(view));
    }
    return 0;
}

/* The copy that stays. An older one is more likely to be shared already. */
static uint64_t leader_of(const struct group *group)
{
    if (group->files == 0)
        return 0;
    if (group->preferred)
        return group->preferred;
    if (group->slot)
        return group->slot;
    return group->old_file ? group->old_file : group->file;
}

/* The block of its file's pattern that stands for a block after so many repeats. */
static uint64_t pattern_source(const struct join_rules *rules, uint64_t location, uint64_t repeats)
{
    const uint64_t at = (repeats - REPEATS_PLAIN) % (PATTERN_STRETCH / rules->block_size);
    return location - at + at % divide_up(PATTERN_SIZE, rules->block_size);
}

/* Matches a block, unless it is to stay. */
static int match(const struct group *group, const struct join_rules *rules, struct course *course,
                 uint64_t location, uint64_t repeats, struct sorter *matches)
{
    const uint64_t leader = leader_of(group);
    if (repeats < REPEATS_PLAIN)
        follow_course(course, rules, location);
    const uint64_t copy =
        repeats < REPEATS_PLAIN ? course->source : pattern_source(rules, location, repeats);
    if (location == copy || location == leader)
        return 0;
    if (copy)
        return sorter_add(matches, location, copy, MATCH_DIRECT | MATCH_FINAL);
    return sorter_add(matches, location, leader, group->preferred ? MATCH_FINAL : 0);
}

/* Whether older files may be on the blocks of another slot than the one that stays. */
static bool is_scattered(const struct group *group)
{
    return group->slots + group->lost_slot > 1;
}

static int follow(struct view *view, const struct group *group, const struct join_rules *rules,
                  const struct findings *findings)
{
    const bool gather = group->preferred || is_scattered(group);
    struct course course = gather ? (struct course){0} : group->old;
    uint64_t previous = 0;
    uint64_t repeats = 0;
    TRY(view_seek(view, group->hash));
    while (view->current->hash == group->hash) {
        const uint64_t location = view->current->location;
        if (view->current->kind == CHANGE_REMOVE) {
            /* It is gone. */
        } else if (is_arena(location_file(location))) {
            if (location != leader_of(group))
                TRY(sorter_add(findings->garbage, location, group->hash, 0));
        } else {
            repeats = location == previous + 1 ? repeats + 1 : 0;
            previous = location;
            if (gather || view->is_fresh)
                TRY(match(group, rules, &course, location, repeats, findings->matches));
        }
        TRY(view_advance(view));
    }
    return 0;
}

static bool has_work(const struct group *group)
{
    if (group->files == 0)
        return group->slots > 0;
    return is_scattered(group) || (group->fresh_files > 0 && group->files + group->slots > 1);
}

int join_shard(const struct index *index, const struct shard *shard, const struct join_rules *rules,
               const struct findings *findings)
{
    AUTO_VIEW struct view *ahead = NULL;
    AUTO_VIEW struct view *behind = NULL;
    TRY(view_open(index, shard, shard->run_count, &ahead));
    while (view_fresh_hash(ahead) != HASH_END) {
        struct group group = {.hash = view_fresh_hash(ahead)};
        TRY(stop_check());
        TRY(view_seek(ahead, group.hash));
        TRY(scout(ahead, rules, &group));
        if (findings->bereaved && group.lost_file && group.files > 0)
            TRY(sorter_add(findings->bereaved, leader_of(&group), 0, 0));
        if (!has_work(&group))
            continue;
        if (!behind)
            TRY(view_open(index, shard, shard->run_count, &behind));
        TRY(follow(behind, &group, rules, findings));
    }
    return 0;
}
