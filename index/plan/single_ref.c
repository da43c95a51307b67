/* A bitmap records the reflinked blocks of the target. It is exact up to 32 Mi blocks on the disk.
 * Beyond that, several blocks fall on one bit, which can only cost a saving. */
#include "index/plan/single_ref.h"

#include <sys/mman.h>

#define BITMAP_SIZE (4 * MIB)

/* Returns what the bit was. */
static bool set_bit(struct target *target, uint64_t physical)
{
    const uint64_t bit = physical / target->handle.file.fs->unit % (BITMAP_SIZE * 8);
    const uint8_t before = target->referred[bit / 8];
    target->referred[bit / 8] |= (uint8_t)(1U << bit % 8);
    return before & 1U << bit % 8;
}

static int load_bitmap(struct target *target)
{
    void *bitmap =
        mmap(NULL, BITMAP_SIZE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (bitmap == MAP_FAILED)
        return -ENOMEM;
    target->referred = bitmap;
    struct extent_cursor cursor;
    const struct extent *extent;
    int more;
    extents_start(&cursor, &target->handle.file, 0, target->handle.info.stx_size);
    while ((more = extents_next(&cursor, &extent)) > 0)
        for (uint64_t at = 0; extent->flags & EXTENT_REFLINKED && at < extent->length;
             at += cursor.file.fs->unit)
            set_bit(target, extent->physical + at);
    if (more < 0)
        target->map_error = more;
    return 0;
}

int single_ref_filter(struct target *target, const struct dedupe_range *range, uint64_t physical,
                      struct range_list *allowed)
{
    const uint32_t unit = target->handle.file.fs->unit;
    if (!target->referred)
        TRY(load_bitmap(target));
    for (uint64_t at = 0; at < range->length && target->map_error == 0; at += unit) {
        const struct dedupe_range block =
            range_clip(range, range->offset + at, range->offset + at + unit);
        TRY(set_bit(target, physical + at) ? target_skip(target, &block, SKIP_REPEATED, 0)
                                           : ranges_join(allowed, block));
    }
    return 0;
}

void single_ref_reset(struct target *target)
{
    if (target->referred)
        munmap(TAKE(target->referred), BITMAP_SIZE);
}
