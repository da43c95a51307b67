#include "lib/state/damaged_catalog.h"

#include "lib/base/io.h"
#include "lib/base/text.h"
#include "lib/fs/tree.h"
#include "lib/state/catalog.h"

#include <stdio.h>

static int rename_if_present(int state, const char *from, const char *to)
{
    return renameat(state, from, state, to) < 0 && errno != ENOENT ? last_error() : 0;
}

int damaged_catalog_discard(const struct volume_paths *paths)
{
    TRY(io_remove(paths->state, CATALOG_FILE JOURNAL_SUFFIX));
    return io_remove(paths->state, CATALOG_FILE);
}

/* A crash between the renames leaves a journal without a database, which SQLite deletes. */
int damaged_catalog_keep(const struct volume_paths *paths)
{
    TRY(io_remove(paths->state, DAMAGED_CATALOG_FILE JOURNAL_SUFFIX));
    TRY(rename_if_present(paths->state, CATALOG_FILE, DAMAGED_CATALOG_FILE));
    TRY(rename_if_present(paths->state, CATALOG_FILE JOURNAL_SUFFIX,
                          DAMAGED_CATALOG_FILE JOURNAL_SUFFIX));
    if (faccessat(paths->state, DAMAGED_CATALOG_FILE, F_OK, AT_SYMLINK_NOFOLLOW) == 0)
        log_warning("the damaged catalog is kept as %s/" DAMAGED_CATALOG_FILE, paths->state_path);
    return 0;
}

void damaged_catalog_mention(const struct volume_paths *paths, enum log_level level)
{
    struct statx info;
    if (paths->state >= 0 && tree_stat(paths->state, DAMAGED_CATALOG_FILE, &info) == 0)
        log_message(level,
                    "%s/" DAMAGED_CATALOG_FILE
                    " is left from a repair, and can be deleted to free %s",
                    paths->state_path, format_size((int64_t)info.stx_size).text);
}
