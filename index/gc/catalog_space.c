#include "index/gc/catalog_space.h"

#include "index/dedupe/price.h"
#include "index/dedupe/transfer.h"
#include "index/gc/ctx.h"
#include "lib/base/io.h"
#include "lib/fs/compression.h"
#include "lib/sort/sorter.h"

#include <fcntl.h>
#include <sys/stat.h>

/* A smaller gain is not worth the writes. */
#define GAIN_MIN ((int64_t)MIB)

/* A stop is noticed after so many bytes. */
#define STEP_SIZE (32 * MIB)

#define SORTER_DIVISOR 16

struct catalog_space {
    struct extent_change change;
    enum compression compression;
};

static int measure(struct gc_ctx *ctx, const struct fs_file *file, struct catalog_space *space)
{
    AUTO_SORTER struct sorter *disk_extents =
        sorter_new(ctx->volume->paths.state, env_sort_memory(ctx->env) / SORTER_DIVISOR);
    if (!disk_extents)
        return -ENOMEM;
    struct extent_cursor cursor;
    const struct extent *extent;
    int more;
    extents_start(&cursor, file, 0, INT64_MAX);
    while ((more = extents_next(&cursor, &extent)) > 0) {
        space->change.rewritten += extent_disk_bytes(extent, extent->length);
        if (extent->compression != COMPRESSION_NONE)
            space->compression = extent->compression;
        if (!(extent->flags & EXTENT_REFLINKED))
            TRY(sorter_add(disk_extents, extent->disk_extent.address, extent->disk_extent.disk_size,
                           0));
    }
    TRY(more);
    TRY(sorter_seek(disk_extents, 0));
    while (sorter_peek(disk_extents)) {
        const struct tuple first = *sorter_peek(disk_extents);
        space->change.freed += first.word[1];
        while (sorter_is_at(disk_extents, first.word[0]))
            TRY(sorter_advance(disk_extents));
    }
    return 0;
}

static int reclaim(struct gc_ctx *ctx)
{
    AUTO_CLOSE int fd = io_open(ctx->volume->paths.state, CATALOG_FILE, O_RDWR);
    struct stat info;
    struct catalog_space space = {0};
    TRY(fd);
    TRY(checked(fstat(fd, &info)));
    TRY(measure(ctx, &(struct fs_file){&ctx->volume->paths.fs, fd, info.st_ino}, &space));
    const struct price price = price_of(space.change);
    const uint64_t size = (uint64_t)info.st_size;
    if (price.gain < GAIN_MIN || price.class < PRICE_FAIR ||
        transfer_has_room(ctx->dedupe, size) != 1)
        return 0;
    ctx->task->stats.bytes_maybe_freed += space.change.freed;
    task_begin(ctx->task, "Compacting the catalog", true);
    for (uint64_t offset = 0; offset < size; offset += STEP_SIZE) {
        TRY(compression_defragment(fd, offset, STEP_SIZE, space.compression));
        TRY(task_step(ctx->task, offset, size));
    }
    return 0;
}

int catalog_space_reclaim(struct gc_ctx *ctx)
{
    if (!ctx->volume->paths.fs.can_search_tree)
        return 0;
    TRY(volume_commit(ctx->volume));
    return task_tolerate(ctx->task, "compact the catalog", reclaim(ctx));
}
