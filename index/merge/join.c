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
struct current_copy {
    uint64_t source; /* or 0 while it is kept_copy() */
    uint64_t references;
};

/* A summary of the entries of one hash. Each location is the first of its kind, or 0. An entry is
 * *fresh* if it comes from the batch. */
struct group {
    uint64_t hash;
    uint64_t slot, file, old_file, preferred;
    uint64_t slots, files, fresh_files;
    bool lost_file, lost_slot, has_preferred_slot;
    bool may_differ;         /* see `is_large` of the rules */
    struct current_copy old; /* after the older entries */
    uint64_t count;          /* with removals */
};

struct held_entry {
    uint64_t location;
    enum change_kind kind;
    bool is_fresh;
};

/* The state of the second read of a group, which makes its matches. */
struct matcher {
    const struct group *group;
    const struct join_rules *rules;
    const struct findings *findings;
    bool rematches; /* older entries get a match too, since their source changes */
    struct current_copy copy;
    uint64_t previous, repeats;
};

/* Counts a reference. The block that exceeds the cap becomes the next copy. */
static void count_reference(struct current_copy *copy, const struct join_rules *rules,
                            uint64_t location)
{
    if (++copy->references > rules->references_max)
        *copy = (struct current_copy){location, 1};
}

static void first_of(uint64_t *first, uint64_t location, bool applies)
{
    if (applies && !*first)
        *first = location;
}

static int summarize_group(struct view *view, const struct join_rules *rules, struct group *group,
                           struct held_entry *held)
{
    while (view->current->hash == group->hash) {
        const uint64_t location = view->current->location;
        const enum change_kind kind = view->current->kind;
        held[group->count++ % HELD_MAX] = (struct held_entry){location, kind, view->is_fresh};
        if (kind == CHANGE_REMOVE) {
            group->lost_file |= view->is_fresh && !is_arena(location_file(location));
            group->lost_slot |= view->is_fresh && is_arena(location_file(location)) &&
                                rules->rematches_after_release;
        } else if (is_arena(location_file(location))) {
            first_of(&group->slot, location, true);
            group->has_preferred_slot |= view->is_fresh && kind == CHANGE_PREFER;
            group->slots++;
        } else {
            first_of(&group->file, location, true);
            first_of(&group->old_file, location, !view->is_fresh);
            first_of(&group->preferred, location, view->is_fresh && kind == CHANGE_PREFER);
            group->files++;
            group->fresh_files += view->is_fresh;
            if (!view->is_fresh)
                count_reference(&group->old, rules, location);
        }
        TRY(view_advance(view));
    }
    return 0;
}

/* Chooses the copy to keep, or 0 if no file has the hash. An older one is more likely to be
 * reflinked already. */
static uint64_t kept_copy(const struct group *group)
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

/* Adds a match for a block, unless it is a copy that stays, or extend.c has matched it. */
static int match_block(struct matcher *matcher, const struct held_entry *entry)
{
    const struct group *group = matcher->group;
    struct sorter *matches = matcher->findings->matches;
    const uint64_t location = entry->location;
    const uint64_t kept = kept_copy(group);
    const bool is_plain = matcher->repeats < REPEATS_PLAIN;
    if (is_plain)
        count_reference(&matcher->copy, matcher->rules, location);
    const uint64_t direct =
        is_plain ? matcher->copy.source
                 : pattern_source(matcher->rules->block_size, location, matcher->repeats);
    if (location == direct || location == kept ||
        (entry->kind == CHANGE_KNOWN && !matcher->rematches))
        return 0;
    const uint64_t weak = group->may_differ ? MATCH_WEAK : 0;
    if (direct)
        return sorter_add(matches, location, direct, weak | MATCH_NO_SLOT | MATCH_FINAL);
    return sorter_add(matches, location, kept, weak | (group->preferred ? MATCH_FINAL : 0));
}

/* Whether older files may refer to other blocks than those of the slot that stays. A preferred slot
 * comes with a handoff for one older file. With the sender's own copy that makes two. */
static bool may_bypass_slot(const struct group *group)
{
    return !group->may_differ &&
           (group->slots + group->lost_slot > 1 || (group->has_preferred_slot && group->files > 2));
}

static int match_entry(struct matcher *matcher, const struct held_entry *entry)
{
    const uint64_t location = entry->location;
    if (entry->kind == CHANGE_REMOVE)
        return 0;
    /* A slot is garbage unless it is the copy to keep. With no file left, there is no such copy. */
    const uint64_t kept = kept_copy(matcher->group);
    if (is_arena(location_file(location)))
        return location == kept || (matcher->group->may_differ && kept == matcher->group->slot)
                   ? 0
                   : sorter_add(matcher->findings->garbage, location, matcher->group->hash, 0);
    matcher->repeats = location == matcher->previous + 1 ? matcher->repeats + 1 : 0;
    matcher->previous = location;
    return matcher->rematches || entry->is_fresh ? match_block(matcher, entry) : 0;
}

static int match_group(struct view *view, const struct group *group, const struct held_entry *held,
                       const struct join_rules *rules, const struct findings *findings)
{
    struct matcher matcher = {.group = group, .rules = rules, .findings = findings};
    matcher.rematches = rules->rematches_all || group->preferred || may_bypass_slot(group);
    if (!matcher.rematches)
        matcher.copy = group->old;
    if (group->count <= HELD_MAX) {
        for (size_t i = 0; i < group->count; i++)
            TRY(match_entry(&matcher, &held[i]));
        return 0;
    }
    TRY(view_find(view, group->hash, !rules->ignores_filters));
    while (view->current->hash == group->hash) {
        const struct held_entry entry = {view->current->location, view->current->kind,
                                         view->is_fresh};
        TRY(match_entry(&matcher, &entry));
        TRY(view_advance(view));
    }
    return 0;
}

static bool needs_matching(const struct group *group)
{
    if (group->files == 0)
        return group->slots > 0;
    return may_bypass_slot(group) || (group->fresh_files > 0 && group->files + group->slots > 1);
}

/* Returns 1 and skips the changes to the cursor's hash if all are CHANGE_KNOWN. */
static int skip_known(struct table_cursor *fresh)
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
    AUTO_VIEW struct view *first_read = NULL;
    AUTO_VIEW struct view *second_read = NULL;
    TRY(view_open_for_finding(index, shard, &first_read));
    TRY(view_open_for_finding(index, shard, &second_read));
    struct table_cursor *fresh = &first_read->cursors[0];
    struct held_entry held[HELD_MAX];
    TRY(table_cursor_next_page(fresh));
    while (fresh->current->hash != HASH_END) {
        const int skipped = skip_known(fresh);
        TRY(skipped);
        if (skipped)
            continue;
        struct group group = {.hash = fresh->current->hash};
        group.may_differ = rules->is_large && group.hash & rules->weak_bit;
        TRY(stop_check());
        TRY(view_find(first_read, group.hash, !rules->ignores_filters));
        TRY(summarize_group(first_read, rules, &group, held));
        if (findings->lost_ref_blocks && group.lost_file && group.files > 0)
            TRY(sorter_add(findings->lost_ref_blocks, kept_copy(&group), 0, 0));
        if (needs_matching(&group))
            TRY(match_group(second_read, &group, held, rules, findings));
    }
    return 0;
}
