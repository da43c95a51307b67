#include "lib/task/layout_signs.h"

#include "lib/fs/btrfs_changes.h"
#include "lib/fs/extents.h"
#include "lib/state/layout_checks.h"

static int add_subvolume(const struct volume *volume, uint64_t id)
{
    struct subvolume_row row;
    const int found = subvolumes_from(volume->catalog, id, &row);
    if (found < 0 || (found && row.id == id))
        return MIN(found, 0);
    row = (struct subvolume_row){.id = id};
    /* After a failure the generation is 0, and the next check looks at the whole subvolume. */
    if (volume->paths.fs.can_search_tree)
        (void)btrfs_subvolume_generation(volume->paths.top, id, &row.generation);
    return subvolumes_save(volume->catalog, &row);
}

/* Returns 1 if only holes divide the file. xfs_fsr(8) keeps those, and so its number of extents. */
static int is_unfragmented(const struct handle *file)
{
    struct extent_cursor cursor;
    struct extent last = {0};
    const struct extent *extent;
    int more;
    extents_start_placement(&cursor, &file->file, file->row.subvolume, 0, file->info.stx_size);
    while ((more = extents_next(&cursor, &extent)) > 0) {
        if (last.length > 0 && extent->offset == extent_end(&last) &&
            extent->physical != last.physical + last.length)
            return 0;
        last = *extent;
    }
    return more < 0 ? more : 1;
}

int layout_signs_record(struct file_cache *files, const struct handle *file)
{
    const struct volume *volume = files->env->volume;
    if (files->recorded_subvolume != file->row.subvolume + 1)
        TRY(add_subvolume(volume, file->row.subvolume));
    files->recorded_subvolume = file->row.subvolume + 1;
    uint64_t count;
    if (file->info.stx_size <= volume->paths.fs.unit ||
        fs_count_extents(file->file.fs, file->file.fd, file->row.inode, &count) < 0)
        return 0;
    const int unfragmented = count < 2 ? 1 : is_unfragmented(file);
    TRY(task_tolerate(files->task, "list extents", unfragmented));
    return extent_counts_save(volume->catalog, file->row.id, unfragmented > 0 ? 1 : count);
}

int layout_signs_note_shared(struct file_cache *files, uint64_t file, uint64_t length)
{
    const struct volume *volume = files->env->volume;
    if (file < FIRST_FILE || file == files->noted_shared || !fs_counts_extents(&volume->paths.fs))
        return 0;
    files->noted_shared = file;
    return extent_counts_add_if_larger(volume->catalog, file, length);
}
