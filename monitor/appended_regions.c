#include "monitor/appended_regions.h"

int appended_regions_find(const struct volume *volume, const struct handle *file,
                          struct region_file *row)
{
    const uint64_t id = file->row.id;
    const uint64_t size = file->info.stx_size;
    const uint64_t block_size = volume_block_size(volume);
    struct region_file old;
    TRY(region_files_get(volume->catalog, id, &old));
    *row = (struct region_file){.file = id, .size = size};
    if (size > old.size)
        row->appended_from = align_down(old.size, block_size);
    row->is_listed = row->appended_from > 0 && old.appended_from > 0 && old.is_listed &&
                     __builtin_clzll(size) == __builtin_clzll(old.size);
    /* It starts with a block that was whole, which shows if the file has been written anew. */
    for (uint64_t block = align_down(row->appended_from / block_size - 1, REGION_BLOCKS);
         row->is_listed && block * block_size < size; block += REGION_BLOCKS)
        TRY(regions_make_pending(volume->catalog, location_make(id, block), 1));
    return region_files_save(volume->catalog, row);
}

int appended_regions_refute(struct catalog *catalog, struct region_file *row, unsigned *flags)
{
    *flags |= row->is_listed ? FILE_CHANGED : 0;
    row->appended_from = 0;
    return region_files_save(catalog, row);
}
