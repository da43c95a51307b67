#include "index/import/repeats.h"

#include "index/merge/join.h"
#include "lib/state/location.h"

#include <sys/mman.h>

#define WAYS ((size_t)16)

/* Other files may have references too, which are known only for the first block of a range. */
#define REFERENCES_DIVISOR 2

struct repeat_entry {
    uint64_t key;
    uint64_t block : LOCATION_BLOCK_BITS;
    uint64_t is_written : 1;
    uint64_t references : 63 - LOCATION_BLOCK_BITS;
};

int repeats_init(struct repeats *repeats, const struct fs *fs, uint32_t block_size, uint64_t blocks,
                 size_t memory)
{
    *repeats = (struct repeats){.fs = fs, .block_size = block_size};
    repeats->size = align_up(MIN(3 * blocks + 256, memory / sizeof(struct repeat_entry)), WAYS);
    /* MAP_POPULATE: all pages get used, and a fault for each takes longer than the lookups do. */
    void *table = mmap(NULL, repeats->size * sizeof(struct repeat_entry), PROT_READ | PROT_WRITE,
                       MAP_PRIVATE | MAP_ANONYMOUS | MAP_POPULATE, -1, 0);
    repeats->table = table == MAP_FAILED ? NULL : table;
    return repeats->table ? 0 : -ENOMEM;
}

void repeats_free(struct repeats *repeats)
{
    if (repeats->table)
        munmap(TAKE(repeats->table), repeats->size * sizeof(struct repeat_entry));
}

/* On OCFS2 no file may refer to a block twice, so no key may be evicted. The table serves as a
 * bitmap there. Keys that fall on one bit only cost a saving. Returns what the bit was. */
static bool set_bit(struct repeats *repeats, uint64_t key)
{
    const uint64_t bit =
        (key >> HASH_FLAG_BITS) % (repeats->size * sizeof(struct repeat_entry) * 8);
    uint8_t *byte = (uint8_t *)repeats->table + bit / 8;
    const bool was_set = *byte & 1U << bit % 8;
    *byte |= (uint8_t)(1U << bit % 8);
    return was_set;
}

/* A new key evicts the entry with the fewest references. */
static struct repeat_entry *find(struct repeats *repeats, uint64_t key)
{
    struct repeat_entry *ways =
        repeats->table + (key >> HASH_FLAG_BITS) % (repeats->size / WAYS) * WAYS;
    struct repeat_entry *least = ways;
    for (struct repeat_entry *way = ways; way < ways + WAYS && least->key; way++) {
        if (way->key == key)
            return way;
        if (way->references < least->references ||
            (way->references == least->references && way->block < least->block))
            least = way;
    }
    *least = (struct repeat_entry){.key = key};
    return least;
}

uint64_t repeats_note(struct repeats *repeats, uint64_t block, uint64_t key, uint64_t *source)
{
    if (!fs_allows_self_reflinks(repeats->fs)) {
        if (*source && set_bit(repeats, key))
            *source = 0;
        return NO_BLOCK;
    }
    repeats->streak =
        key == repeats->last_key && block == repeats->last_block + 1 ? repeats->streak + 1 : 0;
    repeats->last_key = key;
    repeats->last_block = block;
    if (repeats->streak >= REPEATS_PLAIN) {
        const uint64_t pattern = pattern_source(repeats->block_size, block, repeats->streak);
        *source = 0;
        return pattern == block ? NO_BLOCK : pattern;
    }

    struct repeat_entry *seen = find(repeats, key);
    const bool is_full = ++seen->references > fs_references_max(repeats->fs) / REFERENCES_DIVISOR;
    if (is_full || seen->is_written)
        *source = 0;
    if (!is_full && seen->is_written)
        return seen->block;
    seen->block = block % FILE_BLOCKS_MAX;
    seen->is_written = !*source;
    if (is_full)
        seen->references = 1;
    return NO_BLOCK;
}
