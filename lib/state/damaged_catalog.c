#include "lib/state/damaged_catalog.h"

#include "lib/base/io.h"
#include "lib/base/log.h"
#include "lib/fs/tree.h"
#include "lib/state/catalog.h"

#include <stdio.h>

/* For the journal, the logs and the filesystem's own records. */
#define SPARE_SPACE (8 * MIB)

static int remove_kept(int state)
{
    TRY(io_remove(state, DAMAGED_CATALOG_FILE JOURNAL_SUFFIX));
    return io_remove(state, DAMAGED_CATALOG_FILE);
}

static int rename_if_present(int state, const char *from, const char *to)
{
    return renameat(state, from, state, to) < 0 && errno != ENOENT ? last_error() : 0;
}

/* A crash between the renames leaves a journal without a database, which SQLite deletes. */
static int move_aside(int state)
{
    TRY(remove_kept(state));
    TRY(rename_if_present(state, CATALOG_FILE, DAMAGED_CATALOG_FILE));
    return rename_if_present(state, CATALOG_FILE JOURNAL_SUFFIX,
                             DAMAGED_CATALOG_FILE JOURNAL_SUFFIX);
}

static void warn_of_removal(const struct site *site)
{
    log_warning("%s: the damaged catalog was removed, as there is too little free space to keep it",
                site->state_path);
}

int damaged_catalog_discard(const struct site *site)
{
    TRY(io_remove(site->state, CATALOG_FILE JOURNAL_SUFFIX));
    return io_remove(site->state, CATALOG_FILE);
}

int damaged_catalog_keep(const struct site *site)
{
    const int result = move_aside(site->state);
    if (result == -ENOSPC || result == -EDQUOT) { /* a new name can need a block */
        TRY(damaged_catalog_discard(site));
        TRY(remove_kept(site->state));
        warn_of_removal(site);
        return 0;
    }
    TRY(result);
    TRY(damaged_catalog_free_space(site));
    if (faccessat(site->state, DAMAGED_CATALOG_FILE, F_OK, AT_SYMLINK_NOFOLLOW) == 0)
        log_warning("the damaged catalog is kept as %s/" DAMAGED_CATALOG_FILE, site->state_path);
    return 0;
}

int damaged_catalog_free_space(const struct site *site)
{
    struct statx info;
    struct fs_space space;
    const int result = tree_stat(site->state, DAMAGED_CATALOG_FILE, &info);
    if (result < 0)
        return result == -ENOENT ? 0 : result;
    TRY(fs_space(site->top, false, &space));
    if (space.available >= info.stx_size + SPARE_SPACE)
        return 0;
    TRY(remove_kept(site->state));
    warn_of_removal(site);
    return fs_space(site->top, true, &space); /* the space may show only after a sync */
}

void damaged_catalog_mention(const struct site *site)
{
    if (faccessat(site->state, DAMAGED_CATALOG_FILE, F_OK, AT_SYMLINK_NOFOLLOW) == 0)
        log_info("%s/" DAMAGED_CATALOG_FILE " is left from a repair; nothing needs it",
                 site->state_path);
}
