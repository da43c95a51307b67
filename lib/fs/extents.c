#include "lib/fs/extents.h"

#include "lib/base/priority.h"

#include <linux/fiemap.h>
#include <linux/fs.h>
#include <sys/ioctl.h>

#define UNUSABLE_FLAGS                                                          \
    (FIEMAP_EXTENT_UNKNOWN | FIEMAP_EXTENT_DELALLOC | FIEMAP_EXTENT_UNWRITTEN | \
     FIEMAP_EXTENT_DATA_INLINE | FIEMAP_EXTENT_NOT_ALIGNED)

static struct extent from_fiemap(const struct fiemap_extent *raw)
{
    const bool compressed = raw->fe_flags & FIEMAP_EXTENT_ENCODED;
    return (struct extent){
        .offset = raw->fe_logical,
        .length = raw->fe_length,
        .physical = compressed ? compressed_physical(raw->fe_physical) : raw->fe_physical,
        .flags = (raw->fe_flags & FIEMAP_EXTENT_SHARED ? EXTENT_REFLINKED : 0U) |
                 (raw->fe_flags & UNUSABLE_FLAGS ? EXTENT_UNUSABLE : 0U) |
                 (compressed ? EXTENT_COMPRESSED : 0U),
        /* FIEMAP does not give the size on disk of compressed data. */
        .disk_extent = {raw->fe_physical, compressed ? 1 : raw->fe_length, raw->fe_length, 0},
    };
}

/* Fills the batch, and returns its count. With `*is_full`, more extents may follow. */
static int read_fiemap(struct extent_cursor *cursor, bool *is_full)
{
    const struct fs_file *file = &cursor->file;
    union {
        struct fiemap map;
        uint8_t room[sizeof(struct fiemap) + EXTENT_BATCH * sizeof(struct fiemap_extent)];
    } call;
    PRIORITY_BOOST(BOOST_CPU_AND_IO); /* FIEMAP locks the inode, and writes wait for its sync */
    /* Writeback also write-protects mapped pages, so the next store updates the file's mtime. */
    call.map = (struct fiemap){
        .fm_start = cursor->next,
        .fm_length = cursor->end - cursor->next,
        .fm_flags = cursor->syncs ? FIEMAP_FLAG_SYNC : 0,
        .fm_extent_count = EXTENT_BATCH,
    };
    TRY(checked(TEMP_FAILURE_RETRY(ioctl(file->fd, FS_IOC_FIEMAP, &call))));
    int count = (int)call.map.fm_mapped_extents;
    for (int i = 0; i < count; i++)
        cursor->batch[i] = from_fiemap(&call.map.fm_extents[i]);
    if (count > 0 && file->fs->can_search_tree)
        TRY(count =
                file->fs->operations->refine(file->fd, file->inode, cursor->batch, (size_t)count));
    *is_full = call.map.fm_mapped_extents == EXTENT_BATCH;
    return count;
}

static int read_batch(struct extent_cursor *cursor, bool *is_full)
{
    const struct fs_file *file = &cursor->file;
    const struct fs_operations *operations = file->fs->operations;
    if (fs_is_simulated(file->fs))
        return operations->simulate_map(file->fd, file->inode,
                                        align_down(cursor->next, file->fs->unit), cursor->batch);
    /* A tree search finds an extent by its first byte, so only FIEMAP can start inside one. */
    if (cursor->subvolume && (cursor->next == 0 || cursor->count > 0))
        return operations->list_extents(file->fd, cursor->subvolume, file->inode, cursor->next,
                                        cursor->end, cursor->batch);
    return read_fiemap(cursor, is_full);
}

static int fetch(struct extent_cursor *cursor)
{
    bool is_full = false;
    const int count = read_batch(cursor, &is_full);
    TRY(count);
    cursor->index = 0;
    cursor->count = (size_t)count;
    if (count == 0 || (count < EXTENT_BATCH && !is_full))
        cursor->next = cursor->end;
    else
        cursor->next = MAX(extent_end(&cursor->batch[count - 1]), cursor->next + 1);
    return 0;
}

void extents_start(struct extent_cursor *cursor, const struct fs_file *file, uint64_t start,
                   uint64_t end)
{
    cursor->file = *file;
    cursor->next = start;
    cursor->end = end;
    cursor->syncs = true;
    cursor->subvolume = 0;
    cursor->index = cursor->count = 0;
}

void extents_start_placement(struct extent_cursor *cursor, const struct fs_file *file,
                             uint64_t subvolume, uint64_t start, uint64_t end)
{
    extents_start(cursor, file, start, end);
    cursor->syncs = false;
    cursor->subvolume = file->fs->can_search_tree ? subvolume : 0;
}

int(extents_seek)(struct extent_cursor *cursor, uint64_t offset, const struct extent **extent)
{
    for (;;) {
        for (; cursor->index < cursor->count; cursor->index++) {
            *extent = &cursor->batch[cursor->index];
            if (extent_end(*extent) > offset)
                return (*extent)->offset < cursor->end;
        }
        if (!cursor->subvolume)
            cursor->next = MAX(cursor->next, offset);
        if (cursor->next >= cursor->end)
            return 0;
        TRY(fetch(cursor));
    }
}

int(extents_next)(struct extent_cursor *cursor, const struct extent **extent)
{
    const int found = extents_seek(cursor, 0, extent);
    if (found > 0)
        cursor->index++;
    return found;
}

int(extent_at)(const struct fs_file *file, uint64_t offset, struct extent *extent)
{
    struct extent_cursor cursor;
    const struct extent *first;
    extents_start(&cursor, file, offset, offset + 1);
    const int found = extents_seek(&cursor, offset, &first);
    if (found > 0)
        *extent = *first;
    return found;
}
