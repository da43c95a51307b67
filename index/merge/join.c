/* A hash can have millions of entries, so only a few are held in memory. One view reads them to
 * choose the copy to keep. If they do not fit, a second view reads them again to make the
 * matches. */
#include "index/merge/join.h"

#include "index/shard/view.h"
#include "lib/base/stop.h"
#include "lib/fs/extent.h"
#include "lib/state/location.h"

#define PATTERN_SIZE (256 * KIB)
#define PATTERN_STRETCH EXTENT_SIZE_MAX

#define HELD_MAX ((size_t)64)

/* The copy that new references go to. Once it reaches the cap, the next block becomes the copy. */
struct course {
    uint64_t source; /* or 0 while it is kept_copy() */
    uint64_t references;
};

/* A summary of the entries of one hash. Each location is the first of its kind, or 0. An entry is
 * *fresh* if it comes from the batch. */
struct group {
    uint64_t hash;
    uint64_t slot, file, old_file, preferred;
    uint64_t slots, files, fresh_files;
    bool lost_file, lost_slot;
    struct course old; /* after the older entries */
    uint64_t count;    /* with removals */
};

struct held_entry {
    uint64_t location;
    enum change_kind kind;
    bool is_fresh;
};

/* The state of the second read of a group, which makes its matches. */
struct following {
    const struct group *group;
    const struct join_rules *rules;
    const struct findings *findings;
    bool gathers; /* older entries get a match too, since their source changes */
    struct course course;
    uint64_t previous, repeats;
};

/* Counts a reference. The block that exceeds the cap becomes the next copy. */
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

static int scout(struct view *view, const struct join_rules *rules, struct group *group,
                 struct held_entry *held)
{
    while (view->current->hash == group->hash) {
        const uint64_t location = view->current->location;
        const enum change_kind kind = view->current->kind;
        held[group->count++ % HELD_MAX] = (struct held_entry){location, kind, view->is_fresh};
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

/* Chooses the copy to keep. An older one is more likely to be reflinked already. */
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

uint64_t pattern_source(uint32_t block_size, uint64_t location, uint64_t repeats)
{
    const uint64_t at = (repeats - REPEATS_PLAIN) % (PATTERN_STRETCH / block_size);
    return location - at + at % divide_up(PATTERN_SIZE, block_size);
}

/* Adds a match for a block, unless it is a copy that stays, or extension has matched it. */
static int match(struct following *following, const struct held_entry *entry)
{
    const struct group *group = following->group;
    struct sorter *matches = following->findings->matches;
    const uint64_t location = entry->location;
    const uint64_t leader = leader_of(group);
    const bool is_plain = following->repeats < REPEATS_PLAIN;
    if (is_plain)
        follow_course(&following->course, following->rules, location);
    const uint64_t copy =
        is_plain ? following->course.source
                 : pattern_source(following->rules->block_size, location, following->repeats);
    if (location == copy || location == leader ||
        (entry->kind == CHANGE_KNOWN && !following->gathers))
        return 0;
    if (copy)
        return sorter_add(matches, location, copy, MATCH_DIRECT | MATCH_FINAL);
    return sorter_add(matches, location, leader, group->preferred ? MATCH_FINAL : 0);
}

/* Whether older files may refer to the blocks of another slot than the one that stays. */
static bool is_scattered(const struct group *group)
{
    return group->slots + group->lost_slot > 1;
}

static int follow_entry(struct following *following, const struct held_entry *entry)
{
    const uint64_t location = entry->location;
    if (entry->kind == CHANGE_REMOVE)
        return 0;
    if (is_arena(location_file(location)))
        return location == leader_of(following->group)
                   ? 0
                   : sorter_add(following->findings->garbage, location, following->group->hash, 0);
    following->repeats = location == following->previous + 1 ? following->repeats + 1 : 0;
    following->previous = location;
    return following->gathers || entry->is_fresh ? match(following, entry) : 0;
}

static int follow(struct view *view, const struct group *group, const struct held_entry *held,
                  const struct join_rules *rules, const struct findings *findings)
{
    struct following following = {.group = group, .rules = rules, .findings = findings};
    following.gathers = group->preferred || is_scattered(group);
    if (!following.gathers)
        following.course = group->old;
    if (group->count <= HELD_MAX) {
        for (size_t i = 0; i < group->count; i++)
            TRY(follow_entry(&following, &held[i]));
        return 0;
    }
    TRY(view_find(view, group->hash, !rules->ignores_filters));
    while (view->current->hash == group->hash) {
        const struct held_entry entry = {view->current->location, view->current->kind,
                                         view->is_fresh};
        TRY(follow_entry(&following, &entry));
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

/* Returns 1 and skips the changes to the cursor's hash if all are CHANGE_KNOWN. */
static int pass_known(struct table_cursor *fresh)
{
    const uint64_t hash = fresh->current->hash;
    if (fresh->current->kind != CHANGE_KNOWN)
        return 0;
    while (fresh->current->hash == hash && fresh->current->kind == CHANGE_KNOWN)
        TRY(table_cursor_advance(fresh, 1));
    return fresh->current->hash == hash ? table_cursor_go_back(fresh) : 1;
}

int join_shard(const struct index *index, const struct shard *shard, const struct join_rules *rules,
               const struct findings *findings)
{
    AUTO_VIEW struct view *ahead = NULL;
    AUTO_VIEW struct view *behind = NULL;
    TRY(view_open_for_finding(index, shard, &ahead));
    TRY(view_open_for_finding(index, shard, &behind));
    struct table_cursor *fresh = &ahead->cursors[0];
    struct held_entry held[HELD_MAX];
    TRY(table_cursor_next_page(fresh));
    while (fresh->current->hash != HASH_END) {
        const int passed = pass_known(fresh);
        TRY(passed);
        if (passed)
            continue;
        struct group group = {.hash = fresh->current->hash};
        TRY(stop_check());
        TRY(view_find(ahead, group.hash, !rules->ignores_filters));
        TRY(scout(ahead, rules, &group, held));
        if (findings->lost_ref_blocks && group.lost_file && group.files > 0)
            TRY(sorter_add(findings->lost_ref_blocks, leader_of(&group), 0, 0));
        if (has_work(&group))
            TRY(follow(behind, &group, held, rules, findings));
    }
    return 0;
}
