#include "lib/state/host_mode.h"

#include "lib/base/io.h"
#include "lib/state/volume.h"

static int do_nothing(struct volume *volume)
{
    (void)volume;
    return 0;
}

static int keep_row(struct volume *volume, struct file_row *row)
{
    (void)volume, (void)row;
    return 1;
}

const struct host_mode single_host_mode = {
    .checkpoint_ms = 5000,
    .wait_level = LEVEL_INFO,
    .yield = do_nothing,
    .begin_cloning = do_nothing,
    .begin_reading = keep_row,
    .resume_reading = keep_row,
};

/* The catalog's lock file has a size of 1 from here until volume_commit(). Any other holder of the
 * lock who finds that size knows that a host died in between. */
static int mark_cloning(struct volume *volume)
{
    uint64_t size = 0;
    if (volume->is_cloning)
        return 0;
    TRY(io_size(volume->catalog_lock, &size));
    TRY(io_truncate(volume->catalog_lock, 1));
    volume->is_cloning = true;
    return size > 0;
}

static int claim_row(struct volume *volume, struct file_row *row)
{
    row->host = volume->host.id;
    return files_save(volume->catalog, row);
}

static int reload_row(struct volume *volume, struct file_row *row)
{
    struct file_row now;
    const int found = files_get(volume->catalog, row->id, &now);
    if (found <= 0 || now.inode != row->inode || now.subvolume != row->subvolume)
        return MIN(found, 0);
    *row = now;
    return row->host == volume->host.id && row->flags & FILE_READING;
}

const struct host_mode clustered_mode = {
    .has_remote_files = true,
    .has_remote_index = true,
    .yields_catalog = true,
    .checkpoint_ms = 250,
    .wait_level = LEVEL_DEBUG,
    .yield = volume_commit,
    .begin_cloning = mark_cloning,
    .begin_reading = claim_row,
    .resume_reading = reload_row,
};
