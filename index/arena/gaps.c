#include "index/arena/gaps.h"

#include "lib/base/io.h"
#include "lib/state/free_slots.h"

static int punch_gaps_of(struct volume *volume, uint64_t id)
{
    const struct fs_file *arena;
    uint64_t size = 0;
    TRY(volume_arena(volume, id, &arena));
    TRY(io_size(arena->fd, &size));
    TRY(io_punch(arena->fd, 0, FIRST_SLOT * volume_block_size(volume)));
    /* An arena without a row of free slots has never had a commit, so all of it is free. */
    struct gap gap = {location_make(id, 0), FILE_BLOCKS_MAX - 1};
    int more = slots_next_gap(volume->catalog, gap.start, &gap);
    TRY(more);
    do {
        const uint64_t offset = volume_offset(volume, gap.start);
        if (offset < size && gap.count > 0)
            TRY(io_punch(arena->fd, offset,
                         MIN(gap.count * volume_block_size(volume), size - offset)));
    } while (more && (more = slots_next_gap(volume->catalog, gap.start + 1, &gap)) > 0);
    return more;
}

int arena_punch_gaps(struct volume *volume)
{
    for (uint64_t id = FIRST_ARENA; is_arena(id); id++)
        if (volume_has_arena(volume, id))
            TRY(punch_gaps_of(volume, id));
    return 0;
}

int arena_begin_cloning(struct volume *volume)
{
    TRY(catalog_hold(volume->catalog));
    const int has_crashed = volume->mode->begin_cloning(volume);
    return has_crashed > 0 ? arena_punch_gaps(volume) : has_crashed;
}
