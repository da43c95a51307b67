#include "index/import/self_clones.h"

#include "lib/base/stop.h"
#include "lib/fs/remap.h"

/* FICLONERANGE refuses ranges of one file that overlap. */
static bool continues(const struct remap *range, const struct tuple *next)
{
    return next && next->word[0] == range->destination_offset + range->length &&
           next->word[1] == range->source_offset + range->length &&
           range->length + next->word[2] <=
               MIN(REMAP_LENGTH_MAX, range->destination_offset - range->source_offset);
}

int self_clones_fill(struct sorter *self_clones, const struct fs *fs, int fd, uint64_t *cloned,
                     uint64_t *written)
{
    TRY(sorter_seek(self_clones, 0));
    while (sorter_peek(self_clones)) {
        struct remap remap = {fd, sorter_peek(self_clones)->word[1], fd,
                              sorter_peek(self_clones)->word[0], 0};
        do {
            remap.length += sorter_peek(self_clones)->word[2];
            TRY(sorter_advance(self_clones));
        } while (continues(&remap, sorter_peek(self_clones)));
        TRY(stop_check());
        const bool is_cloned = fs_remap(fs, REMAP_CLONE, &remap) == 0;
        TRY(is_cloned ? 0 : remap_by_copy(&remap));
        *(is_cloned ? cloned : written) += remap.length;
    }
    return 0;
}
