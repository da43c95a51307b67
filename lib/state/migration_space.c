#include "lib/state/migration_space.h"

#include "lib/base/log.h"
#include "lib/base/text.h"
#include "lib/fs/fs.h"
#include "lib/fs/tree.h"
#include "lib/state/migration_files.h"
#include "lib/state/schema.h"

#include <inttypes.h>

static uint64_t percent_of(uint64_t bytes, unsigned percent)
{
    return divide_up(bytes, 100) * percent;
}

/* A converted file exists twice until its rename(2).
 *
 * btrfs writes a changed page to a new place, and frees the old extent only when all of it has been
 * overwritten. So steps that rewrite rows can take as much again as the catalog has. */
int migration_space_needed(const struct migrate_options *options,
                           const struct migration_step *first, bool only_first, uint64_t *bytes)
{
    struct statx catalog;
    uint64_t catalog_growth = 0, file_growth = 0, largest_file = 0;
    bool rewrites_rows = false;
    TRY(tree_stat(options->state, CATALOG_FILE, &catalog));
    for (const struct migration_step *step = first; step->version && (step == first || !only_first);
         step++) {
        struct file_sizes files = {0};
        if (step->convert)
            TRY(migration_files_measure(options->state, step, &files));
        else
            catalog_growth += percent_of(catalog.stx_size + catalog_growth, step->space_percent);
        file_growth += percent_of(files.total, step->space_percent);
        largest_file = MAX(largest_file, files.largest);
        rewrites_rows |= step->repeat_sql || step->advance;
    }
    const uint64_t growth = catalog_growth + file_growth + largest_file;
    const uint64_t pinned = options->frees_whole_extents && rewrites_rows ? catalog.stx_size : 0;
    *bytes = only_first ? MAX(growth, MIGRATION_RESERVE) : growth + pinned + MIGRATION_RESERVE;
    return 0;
}

/* XFS preallocates past the end of a file that grows. statvfs(3) counts that as used, but it is
 * there for the catalog. It shows what we have just freed only after syncfs(2). */
static int measure_available(int state, bool syncs, uint64_t *available)
{
    struct fs_space space;
    struct statx catalog;
    TRY(fs_space(state, syncs, &space));
    TRY(tree_stat(state, CATALOG_FILE, &catalog));
    const uint64_t allocated = catalog.stx_blocks * 512;
    *available = space.available + allocated - MIN(allocated, catalog.stx_size);
    return 0;
}

int migration_space_check(const struct migrate_options *options, uint64_t needed,
                          uint64_t *available)
{
    TRY(measure_available(options->state, false, available));
    if (*available < needed)
        TRY(measure_available(options->state, true, available));
    if (*available < needed && options->make_room) {
        TRY(options->make_room(options->context));
        TRY(measure_available(options->state, true, available));
    }
    return *available < needed ? -ENOSPC : 0;
}

static struct label in_whole_mib(uint64_t bytes)
{
    return format_size((int64_t)align_up(bytes, MIB));
}

int migration_space_explain(const struct migrate_options *options,
                            const struct migration_step *first, bool has_begun)
{
    const char *outcome = has_begun ? "nothing is lost, and the next pass goes on from here"
                                    : "the state keeps its old format until then";
    uint64_t needed = 0;
    struct fs_space space;
    TRY(migration_space_needed(options, first, false, &needed));
    TRY(fs_space(options->state, false, &space));
    const struct label free_now = format_size((int64_t)space.available);
    if (space.available < needed)
        return log_failure(ERROR_LOGGED,
                           "%s: too little free space to migrate to format %" PRIu32
                           ": %s is free and up to %s is needed, so free %s more; %s",
                           options->state_path, state_version(), free_now.text,
                           in_whole_mib(needed).text, in_whole_mib(needed - space.available).text,
                           outcome);
    return log_failure(ERROR_LOGGED,
                       "%s: too little space to migrate to format %" PRIu32
                       ": it needs about %s, and a write has failed although %s is free; check "
                       "quotas and the space for metadata, or free more; %s",
                       options->state_path, state_version(), in_whole_mib(needed).text,
                       free_now.text, outcome);
}
