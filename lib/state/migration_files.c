#include "lib/state/migration_files.h"

#include "lib/base/io.h"
#include "lib/fs/tree.h"
#include "lib/state/state_files.h"

#include <inttypes.h>
#include <stdio.h>

#define STAGED_SUFFIX ".staged"

struct staged_name {
    char text[20 + sizeof(STAGED_SUFFIX)];
};

static struct staged_name staged_name(uint64_t id)
{
    struct staged_name name;
    (void)snprintf(name.text, sizeof(name.text), "%" PRIu64 STAGED_SUFFIX, id);
    return name;
}

static bool has_suffix(const char *name, const char *suffix)
{
    const size_t length = strlen(name);
    return length >= strlen(suffix) && strcmp(name + length - strlen(suffix), suffix) == 0;
}

/* A name from the catalog must not lead out of the state directory. */
static int query_name(const struct query *query, int column, char name[NAME_MAX + 1])
{
    query_text(query, column, name, NAME_MAX + 1);
    return !*name || strchr(name, '/') || strcmp(name, "..") == 0 ? ERROR_CATALOG_DAMAGED : 0;
}

/* One row for each target, so that replaying the rows gives the same result each time. */
static int add_rename(struct migration *migration, bool removes, const char *directory,
                      const char *name)
{
    QUERY(query, migration->catalog, "REPLACE INTO migration_renames VALUES(NULL, ?, ?, ?)",
          VALUES(removes));
    query_bind(&query, directory, strlen(directory));
    query_bind(&query, name, strlen(name));
    migration->staged_files++;
    return query_next(&query);
}

int migration_replace_file(struct migration *migration, const char *directory, const char *name)
{
    TRY(add_rename(migration, false, directory, name));
    return io_open(migration->state, staged_name(catalog_last_id(migration->catalog)).text,
                   O_RDWR | O_CREAT | O_TRUNC);
}

int migration_remove_file(struct migration *migration, const char *directory, const char *name)
{
    return add_rename(migration, true, directory, name);
}

/* Syncs each staged file of the current transaction if `syncs` is set, and adds up their sizes. */
static int visit_staged(struct migration *migration, bool syncs, uint64_t *bytes)
{
    QUERY(query, migration->catalog, "SELECT id FROM migration_renames WHERE NOT removes",
          NO_VALUES);
    int more;
    while ((more = query_next(&query)) > 0) {
        AUTO_CLOSE int fd =
            io_open(migration->state, staged_name(query_number(&query, 0)).text, O_RDONLY);
        uint64_t size = 0;
        TRY(fd);
        TRY(syncs ? io_sync(fd) : 0);
        TRY(io_size(fd, &size));
        *bytes += size;
    }
    return more;
}

int migration_files_staged_bytes(struct migration *migration, uint64_t *bytes)
{
    *bytes = 0;
    return migration->staged_files > 0 ? visit_staged(migration, false, bytes) : 0;
}

/* ENOENT means that the rename was done before a crash. */
static int apply_row(int state, const struct query *row)
{
    char directory_name[NAME_MAX + 1];
    char name[NAME_MAX + 1];
    TRY(query_name(row, 2, directory_name));
    TRY(query_name(row, 3, name));
    AUTO_CLOSE int directory = io_open_directory(state, directory_name, true);
    TRY(directory);
    const int result =
        query_number(row, 1)
            ? io_remove(directory, name)
            : checked(renameat(state, staged_name(query_number(row, 0)).text, directory, name));
    TRY(result == -ENOENT ? 0 : result);
    return io_sync(directory);
}

static int apply_rows(struct migration *migration)
{
    QUERY(query, migration->catalog, "SELECT id, removes, directory, name FROM migration_renames",
          NO_VALUES);
    int more;
    while ((more = query_next(&query)) > 0)
        TRY(apply_row(migration->state, &query));
    return more;
}

static int remove_if_staged(int state, const char *name, void *context)
{
    (void)context;
    return has_suffix(name, STAGED_SUFFIX) ? io_remove(state, name) : 0;
}

int migration_files_discard(int state)
{
    return state_files_list(state, "", remove_if_staged, NULL);
}

/* The next transaction uses the same IDs, so these rows must be gone from the disk before it stages
 * a file. */
int migration_files_recover(struct migration *migration)
{
    TRY(apply_rows(migration));
    TRY(migration_files_discard(migration->state));
    TRY(io_sync(migration->state));
    TRY(catalog_run(migration->catalog, "DELETE FROM migration_renames WHERE true", NO_VALUES));
    migration->staged_files = 0;
    return catalog_commit_and_hold(migration->catalog);
}

int migration_files_commit(struct migration *migration)
{
    uint64_t bytes = 0;
    if (migration->staged_files == 0)
        return catalog_commit_and_hold(migration->catalog);
    TRY(visit_staged(migration, true, &bytes));
    TRY(io_sync(migration->state));
    TRY(catalog_commit_and_hold(migration->catalog));
    return migration_files_recover(migration);
}

struct listing {
    const char *suffix;
    struct catalog *queue; /* or NULL */
    struct file_sizes sizes;
};

static int list_file(int directory, const char *name, void *context)
{
    struct listing *listing = context;
    struct statx info;
    if (!has_suffix(name, listing->suffix))
        return 0;
    const int result = tree_stat(directory, name, &info);
    if (result < 0 || !S_ISREG(info.stx_mode))
        return result == -ENOENT ? 0 : result;
    listing->sizes.total += info.stx_size;
    listing->sizes.largest = MAX(listing->sizes.largest, info.stx_size);
    if (!listing->queue)
        return 0;
    QUERY(query, listing->queue, "INSERT INTO migration_queue VALUES(?)", NO_VALUES);
    query_bind(&query, name, strlen(name));
    return query_next(&query);
}

static int list_files(int state, const struct migration_step *step, struct listing *listing)
{
    AUTO_CLOSE int directory = io_open_directory(state, step->directory, false);
    if (directory < 0)
        return directory == -ENOENT ? 0 : directory;
    listing->suffix = step->suffix;
    return io_list(directory, list_file, listing);
}

int migration_files_measure(int state, const struct migration_step *step, struct file_sizes *sizes)
{
    struct listing listing = {0};
    TRY(list_files(state, step, &listing));
    *sizes = listing.sizes;
    return 0;
}

/* Returns 1 with a name. */
static int take_from_queue(struct catalog *catalog, char name[NAME_MAX + 1])
{
    QUERY(query, catalog,
          "DELETE FROM migration_queue WHERE rowid = (SELECT min(rowid) FROM migration_queue)"
          " RETURNING name",
          NO_VALUES);
    const int found = query_next(&query);
    if (found > 0)
        TRY(query_name(&query, 0, name));
    return found;
}

/* Every reader takes an empty file for a damaged one. It might misread the old format. */
static int leave_empty(struct migration *migration, const char *directory, const char *name)
{
    TRY(catalog_run(migration->catalog, "ROLLBACK TO convert", NO_VALUES));
    AUTO_CLOSE int fd = migration_replace_file(migration, directory, name);
    return MIN(fd, 0);
}

static int convert_file(struct migration *migration, const struct migration_step *step,
                        const char *name)
{
    AUTO_CLOSE int directory = io_open_directory(migration->state, step->directory, false);
    AUTO_CLOSE int fd = directory < 0 ? directory : io_open(directory, name, O_RDONLY);
    if (fd < 0)
        return fd == -ENOENT ? 0 : fd;
    TRY(catalog_run(migration->catalog, "SAVEPOINT convert", NO_VALUES));
    const int result = step->convert(migration, name, fd);
    TRY(result == ERROR_DAMAGED ? leave_empty(migration, step->directory, name) : result);
    return catalog_run(migration->catalog, "RELEASE convert", NO_VALUES);
}

/* The directory is listed once, so that the files which the step makes are not converted again. */
int migration_files_convert_next(struct migration *migration, const struct migration_step *step)
{
    char name[NAME_MAX + 1];
    if (migration->position++ == 0)
        TRY(list_files(migration->state, step, &(struct listing){.queue = migration->catalog}));
    const int found = take_from_queue(migration->catalog, name);
    if (found > 0)
        TRY(convert_file(migration, step, name));
    return found;
}
