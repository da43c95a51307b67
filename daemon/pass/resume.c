#include "daemon/pass/resume.h"

#include "daemon/pass/phases.h"
#include "index/gc/forget.h"
#include "lib/base/clock.h"
#include "lib/base/hash.h"
#include "lib/base/stop.h"
#include "lib/fs/tree.h"

/* After a walk, passes skip it until they have worked this many times as long as it took. So short
 * windows are not spent on walking, and a long backlog does not keep changes from being seen. */
#define WORK_PER_WALK 2

/* After this long, a walk is taken as abandoned. It covers windows that open once a month. */
#define EXPIRY_MS (UINT64_C(35) * 24 * 3600 * 1000)

static struct catalog *catalog_of(const struct pass *pass)
{
    return pass->engine.env.volume->catalog;
}

/* The daemon has its own position, since its watches must follow its walk. */
static uint64_t key_of(const struct pass *pass)
{
    const struct scope *scope = pass->engine.env.scope;
    uint64_t key = catalog_owner(catalog_of(pass)) + 2 * (uint64_t)pass->options->kind +
                   (pass->options->scheduled != NULL);
    for (size_t i = 0; i < scope->count; i++)
        key = checksum(scope->roots[i].path, strlen(scope->roots[i].path), key);
    return key >> (64 - WALK_KEY_BITS) | 1;
}

/* The deepest path that holds all roots. The caller frees it. */
static char *common_path(const struct scope *scope)
{
    char *path = strdup(scope->count > 0 ? scope->roots[0].path : "");
    for (size_t i = 1; path && i < scope->count; i++)
        while (!path_below(path, scope->roots[i].path))
            *(strrchr(path, '/') ? strrchr(path, '/') : path) = '\0';
    return path;
}

/* Outside its window, the daemon leaves the work that a walk has found. */
static bool may_work(const struct pass *pass)
{
    return !pass->options->scheduled || pass->engine.env.policy.may_share;
}

int resume_begin(struct pass *pass)
{
    pass->resume = (struct resume){.row.key = key_of(pass)};
    return walks_load(catalog_of(pass), &pass->resume.row);
}

static int walk_from_position(struct pass *pass, struct watches *watches,
                              const struct walk_partition *partition)
{
    struct resume *resume = &pass->resume;
    const struct walk_options options = {watches, partition, &resume->row.position,
                                         resume->row.walked_ms};
    resume->outcome = WALK_STOPPED;
    const int result = walk_scope(&pass->engine.monitor, &options);
    if (watches)
        watches->is_walk_stopped = result == -ECANCELED;
    return result;
}

static int walk_whole(struct pass *pass, const struct walk_partition *partition)
{
    struct resume *resume = &pass->resume;
    const uint64_t started_ms = clock_ms(CLOCK_REALTIME_COARSE);
    TRY(walk_from_position(pass, pass->options->watches, partition));
    resume->outcome = WALK_WHOLE;
    resume->row.walked_ms = started_ms;
    return 0;
}

/* If the daemon has followed events since it began the walk, it has missed no change in the part
 * that it skips. Otherwise it will walk again, and sets its watches then. */
static int walk_on(struct pass *pass, const struct walk_partition *partition, bool is_watched)
{
    struct resume *resume = &pass->resume;
    struct catalog *catalog = catalog_of(pass);
    const uint64_t earlier = walks_parent_of_lost(resume->row.key, true);
    TRY(walk_from_position(pass, is_watched ? pass->options->watches : NULL, partition));
    resume->outcome = WALK_RESUMED;
    resume->has_missed_changes = !is_watched;
    TRY(files_move_all(catalog, earlier, PARENT_GONE, 0));
    TRY(files_move_all(catalog, walks_parent_of_lost(resume->row.key, false), earlier, 0));
    return files_move_lost(catalog, earlier, 0);
}

int resume_walk(struct pass *pass, const struct walk_partition *partition)
{
    struct resume *resume = &pass->resume;
    const struct watches *watches = pass->options->watches;
    if (resume->row.position.is_set)
        return walk_on(pass, partition, watches && pass->has_followed_all);
    if (resume->row.phase == 0 || !may_work(pass))
        return walk_whole(pass, partition);
    resume->outcome = WALK_SKIPPED;
    resume->has_missed_changes = true;
    return 0;
}

/* An uninterrupted walk has looked everywhere that the stopped walks inside its paths would. */
static int end_included_walks(struct pass *pass)
{
    struct resume *resume = &pass->resume;
    struct catalog *catalog = catalog_of(pass);
    resume->is_changed |= resume->row.is_unfinished;
    resume->row.is_unfinished = false;
    for (uint64_t key = 0;;) {
        AUTO_FREE char *path = NULL;
        const int found = walks_next_unfinished(catalog, &key, &path);
        if (found <= 0)
            return found;
        if (key == resume->row.key || pass->options->kind == PASS_GC)
            TRY(walks_release_lost(catalog, key));
        else if (scope_find(pass->engine.env.scope, path, true))
            TRY(walks_delete(catalog, key));
    }
}

/* Returns 1 if rows of files with hard links are still lost. */
static int forget_lost_rows(struct pass *pass, unsigned spared)
{
    TRY(files_move_lost(catalog_of(pass), PARENT_GONE, spared));
    TRY(forget_gone(pass->engine.indexer->gc, spared));
    return files_has_lost(catalog_of(pass), false);
}

/* What the first walk has counted stands. */
static int walk_again(struct pass *pass)
{
    struct stats *stats = &pass->engine.task.stats;
    const struct stats counted = *stats;
    file_cache_flush(&pass->engine.files);
    const int result = walk_from_position(pass, NULL, NULL);
    *stats = counted;
    TRY(result);
    pass->resume.outcome = WALK_WHOLE;
    return 0;
}

/* A row has one name of a file with hard links. If that has gone, only a walk that begins
 * afterwards is sure to find another. */
int resume_forget(struct pass *pass)
{
    const enum walk_outcome outcome = pass->resume.outcome;
    if (outcome == WALK_SKIPPED || outcome == WALK_RESUMED)
        return forget_gone(pass->engine.indexer->gc, FILE_LINKED);
    if (outcome == WALK_WHOLE)
        TRY(end_included_walks(pass));
    const bool may_have_names = outcome == WALK_NOT_DUE || pass->engine.monitor.has_seen_links;
    const int are_left = forget_lost_rows(pass, may_have_names ? FILE_LINKED : 0);
    pass->result->wants_walk = are_left > 0 && outcome == WALK_NOT_DUE;
    if (are_left <= 0 || outcome == WALK_NOT_DUE)
        return MIN(are_left, 0);
    TRY(walk_again(pass));
    const int result = forget_lost_rows(pass, 0);
    return MIN(result, 0);
}

static void choose_next_phase(struct pass *pass, const struct phases_end *end)
{
    struct resume *resume = &pass->resume;
    struct walk_row *row = &resume->row;
    const uint64_t old_phase = row->phase;
    /* A pass that skips the walk only spends credit, so no phase can keep the walk out for ever. */
    const bool has_skipped = resume->outcome == WALK_SKIPPED;
    const uint64_t credit = row->credit_ms + (has_skipped ? 0 : WORK_PER_WALK * end->prepared_ms);
    const uint64_t spent = MAX(end->worked_ms, 1);
    if (resume->outcome == WALK_STOPPED) {
        row->phase = 0;
        row->credit_ms = credit;
    } else if (!may_work(pass)) {
        if (resume->outcome == WALK_RESUMED) {
            row->phase = end->first_work;
            row->credit_ms = credit;
        }
    } else if (end->is_stopped && credit > spent) {
        row->phase = MAX(end->phase, has_skipped ? row->phase : 0);
        row->credit_ms = credit - spent;
    } else {
        row->phase = row->credit_ms = 0;
    }
    resume->is_changed |= end->is_stopped || row->phase != old_phase;
}

int resume_end(struct pass *pass, const struct phases_end *end)
{
    struct resume *resume = &pass->resume;
    struct catalog *catalog = catalog_of(pass);
    const bool is_walk_due = resume->outcome != WALK_NOT_DUE;
    if (!is_walk_due && (end->is_stopped || resume->row.phase == 0))
        return 0;
    choose_next_phase(pass, end);
    resume->row.is_unfinished |= end->is_stopped;
    if (is_walk_due && resume->row.is_unfinished)
        TRY(files_move_lost(catalog, walks_parent_of_lost(resume->row.key, false), 0));
    /* On an idle volume the daemon writes nothing. */
    if (!resume->is_changed && resume->outcome != WALK_RESUMED && pass->options->scheduled &&
        !catalog_is_changed(catalog))
        return 0;
    AUTO_FREE char *path = common_path(pass->engine.env.scope);
    const uint64_t now = wall_ms();
    TRY(path ? walks_save(catalog, &resume->row, path, now) : -ENOMEM);
    return walks_expire(catalog, now - MIN(now, EXPIRY_MS));
}

bool resume_is_starved(const struct pass *pass)
{
    return (pass->resume.outcome == WALK_SKIPPED || pass->resume.outcome == WALK_RESUMED) &&
           stop_is_due();
}
