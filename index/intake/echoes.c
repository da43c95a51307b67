#include "index/intake/echoes.h"

#include "lib/base/stop.h"
#include "lib/fs/remap.h"

/* The two sides of a clone must not overlap. */
static bool goes_on(const struct remap *range, const struct tuple *next)
{
    return next && next->word[0] == range->destination_offset + range->length &&
           next->word[1] == range->source_offset + range->length &&
           range->length + next->word[2] <=
               MIN(REMAP_LENGTH_MAX, range->destination_offset - range->source_offset);
}

int echoes_fill(struct sorter *echoes, const struct fs *fs, int fd, uint64_t *cloned,
                uint64_t *written)
{
    TRY(sorter_seek(echoes, 0));
    while (sorter_peek(echoes)) {
        struct remap range = {fd, sorter_peek(echoes)->word[1], fd, sorter_peek(echoes)->word[0],
                              0};
        do {
            range.length += sorter_peek(echoes)->word[2];
            TRY(sorter_advance(echoes));
        } while (goes_on(&range, sorter_peek(echoes)));
        TRY(stop_check());
        const bool is_cloned = fs_remap(fs, REMAP_CLONE, &range) == 0;
        TRY(is_cloned ? 0 : remap_by_copy(&range));
        *(is_cloned ? cloned : written) += range.length;
    }
    return 0;
}
