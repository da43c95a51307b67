#include "lib/state/state_copy.h"

#include "lib/base/io.h"
#include "lib/state/state_files.h"
#include "lib/state/unshared.h"

static int copy_file(int from, const char *name, void *to)
{
    AUTO_CLOSE int source = io_open(from, name, O_RDONLY);
    TRY(source);
    AUTO_CLOSE int copy = io_open(*(int *)to, name, O_WRONLY | O_CREAT | O_EXCL);
    TRY(copy);
    return io_copy(source, copy);
}

static int copy_directory(int state, const char *name, int to)
{
    AUTO_CLOSE int from = io_open_directory(state, name, false);
    TRY(from);
    return state_files_list(from, name, copy_file, &to);
}

static int copy_if_present(struct volume *volume, const char *name)
{
    const int result = copy_file(volume->home, name, &volume->paths.state);
    return result == -ENOENT ? 0 : result;
}

int state_copy(struct volume *volume)
{
    TRY(copy_file(volume->home, IDENTITY_FILE, &volume->paths.state));
    TRY(copy_file(volume->home, CATALOG_FILE, &volume->paths.state));
    /* SQLite needs the journal to roll back a transaction that has failed half way. */
    TRY(copy_if_present(volume, CATALOG_FILE "-journal"));
    TRY(copy_if_present(volume, UNSHARED_FILE));
    TRY(copy_directory(volume->home, "logs", volume->logs));
    TRY(copy_directory(volume->home, "index", volume->index));
    volume->borrows_arenas = true;
    return 0;
}
