#include "index/intake/echoes.h"

#include "lib/base/io.h"
#include "lib/base/stop.h"
#include "lib/fs/remap.h"

static int copy(const struct remap *range)
{
    uint8_t bytes[64 * KIB];
    for (uint64_t done = 0; done < range->length; done += sizeof(bytes)) {
        const size_t size = MIN(range->length - done, sizeof(bytes));
        TRY(io_read(range->source, bytes, size, range->source_offset + done));
        TRY(io_write(range->destination, bytes, size, range->destination_offset + done));
    }
    return 0;
}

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
        TRY(is_cloned ? 0 : copy(&range));
        *(is_cloned ? cloned : written) += range.length;
    }
    return 0;
}
