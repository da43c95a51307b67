/* A body is: count (2 bytes), the widths in bits of a step and of a kind (1 each), those of a file
 * ID and of a block number for each class (1 each), a tag for each entry, and the entries' fields.
 * A step is the difference from the previous hash.
 *
 * A tag has the entry's class and whether its hash is new. Tags stand apart from the fields so that
 * finding an entry does not wait for the one before it to be decoded. */
#include "index/shard/packing.h"

#include "lib/state/location.h"

/* Slots, and three sizes of block number. Without classes, all entries would need both the long
 * block numbers of large files and the long IDs of many small ones. */
#define CLASSES ((size_t)4)
#define SMALL_BLOCKS 16
#define MEDIUM_BLOCKS 4096

#define LANES ((size_t)8)
#define TAG_BITS 3U
#define TAGS (2 * CLASSES)
#define TAGS_AT_ONCE ((size_t)16)
#define WIDTHS_END (4 + 2 * CLASSES)

/* Bits are read and written eight bytes at a time, from the byte in which they start. */
#define FIELD_BITS_MAX 56U
#define BODY_BITS ((PAGE_BODY_SIZE - 8) * 8)

struct widths {
    uint8_t step, kind;
    uint8_t file[CLASSES], block[CLASSES];
};

/* The fields of the entries with one tag: a head of kind and step, and a location. */
struct shape {
    uint64_t head_mask, location_mask;
    uint64_t file_gap; /* what packing takes off a location, for each 1 of its file ID */
    uint8_t head_bits, location_bits, block_bits, bits;
};

struct bit_writer {
    uint8_t *at;
    uint64_t held;
    unsigned count;
};

static inline void put_bits(struct bit_writer *out, uint64_t value, unsigned width)
{
    out->held |= value << out->count;
    out->count += width;
    put_fixed(out->at, out->held, 8);
    out->at += out->count / 8;
    out->held >>= out->count & ~7U;
    out->count %= 8;
}

/* Returns at least FIELD_BITS_MAX bits, from bit `position` on. */
static inline uint64_t bits_at(const uint8_t *body, size_t position)
{
    uint64_t word;
    memcpy(&word, body + position / 8, sizeof(word));
    return le64toh(word) >> position % 8;
}

static uint64_t mask_of(unsigned width)
{
    return width < 64 ? (UINT64_C(1) << width) - 1 : UINT64_MAX;
}

static uint8_t width_of(uint64_t value)
{
    return (uint8_t)(value ? 64 - __builtin_clzll(value) : 0);
}

static inline unsigned class_of(uint64_t location)
{
    const uint64_t block = location_block(location);
    const unsigned size = 1U + (block >= SMALL_BLOCKS) + (block >= MEDIUM_BLOCKS);
    return size & -(unsigned)(location >= location_make(FIRST_FILE, 0));
}

static void make_shapes(const struct widths *widths, struct shape *shapes)
{
    for (size_t tag = 0; tag < TAGS; tag++) {
        const uint8_t head = (uint8_t)(widths->kind + (tag % 2 ? widths->step : 0));
        const uint8_t block = widths->block[tag / 2];
        const uint8_t location = (uint8_t)(widths->file[tag / 2] + block);
        shapes[tag] = (struct shape){.head_mask = mask_of(head),
                                     .location_mask = mask_of(location),
                                     .file_gap = FILE_BLOCKS_MAX - (UINT64_C(1) << block),
                                     .head_bits = head,
                                     .location_bits = location,
                                     .block_bits = block,
                                     .bits = (uint8_t)(head + location)};
    }
}

static struct widths measure(const struct change *changes, size_t count, uint8_t *restrict tags)
{
    /* Neighbours go to different lanes, so that none waits for the store of the last. */
    uint64_t locations[LANES][CLASSES] = {0};
    uint64_t steps = 0;
    unsigned kinds = 0;
    uint64_t previous = changes[0].hash;
    for (size_t i = 0; i < count; i++) {
        const struct change change = changes[i];
        const unsigned class = class_of(change.location);
        locations[i % LANES][class] |= change.location;
        steps |= change.hash - previous;
        kinds |= change.kind;
        tags[i] = (uint8_t)(2 * class + (change.hash != previous));
        previous = change.hash;
    }
    struct widths widths = {.step = width_of(steps), .kind = width_of(kinds)};
    for (size_t i = 0; i < CLASSES; i++) {
        uint64_t all = 0;
        for (size_t lane = 0; lane < LANES; lane++)
            all |= locations[lane][i];
        widths.file[i] = width_of(location_file(all));
        widths.block[i] = width_of(location_block(all));
    }
    return widths;
}

static size_t count_fitting(const struct shape *shapes, const uint8_t *tags, size_t count)
{
    size_t bits = WIDTHS_END * 8 + count * TAG_BITS;
#pragma GCC unroll 8
    for (size_t i = 0; i < count; i++)
        bits += shapes[tags[i]].bits;
    while (bits > BODY_BITS)
        bits -= TAG_BITS + shapes[tags[--count]].bits;
    return count;
}

/* Squeezes eight bytes into their tags' 24 bits. */
static inline uint64_t squeeze_tags(const uint8_t *tags)
{
    uint64_t word = bits_at(tags, 0);
    word = (word | word >> 5) & UINT64_C(0x003f003f003f003f);
    word = (word | word >> 10) & UINT64_C(0x00000fff00000fff);
    return (word | word >> 20) & UINT64_C(0xffffff);
}

static inline void put_fields(struct bit_writer *out, const struct shape *shape, uint64_t head,
                              uint64_t location)
{
    const uint64_t packed = location - location_file(location) * shape->file_gap;
    put_bits(out, head, shape->head_bits);
    if (__builtin_expect(shape->location_bits <= FIELD_BITS_MAX, 1)) {
        put_bits(out, packed, shape->location_bits);
        return;
    }
    put_bits(out, packed & mask_of(FIELD_BITS_MAX), FIELD_BITS_MAX);
    put_bits(out, packed >> FIELD_BITS_MAX, shape->location_bits - FIELD_BITS_MAX);
}

/* Returns the end of what it wrote. */
SHIFTS_OFTEN static uint8_t *put_entries(uint8_t *at, const struct change *changes,
                                         const uint8_t *tags, size_t count,
                                         const struct shape *shapes, unsigned kind_bits)
{
    struct bit_writer out = {.at = at};
    for (size_t i = 0; i < count / 8; i++)
        put_bits(&out, squeeze_tags(tags + 8 * i), 8 * TAG_BITS);
    for (size_t i = count / 8 * 8; i < count; i++)
        put_bits(&out, tags[i], TAG_BITS);
    uint64_t previous = changes[0].hash;
    for (size_t i = 0; i < count; i++) {
        const struct change change = changes[i];
        const struct shape shape = shapes[tags[i]];
        put_fields(&out, &shape, (change.hash - previous) << kind_bits | change.kind,
                   change.location);
        previous = change.hash;
    }
    *out.at = (uint8_t)out.held;
    return out.at + 1;
}

size_t page_pack(uint8_t *page, const struct change *changes, size_t count, size_t likely)
{
    uint8_t tags[PAGE_ENTRIES_MAX];
    struct shape shapes[TAGS];
    struct widths widths;
    size_t fitting = likely;
    count = MIN(count, PAGE_ENTRIES_MAX);
    for (size_t tried = MIN(fitting + fitting / 32 + 1, count);; tried = MIN(2 * tried, count)) {
        widths = measure(changes, tried, tags);
        make_shapes(&widths, shapes);
        fitting = count_fitting(shapes, tags, tried);
        if (fitting < tried || tried == count)
            break;
    }
    uint8_t *at = put_fixed(page + PAGE_HEADER_SIZE, fitting, 2);
    at = put_fixed(put_fixed(at, widths.step, 1), widths.kind, 1);
    at = put_bytes(put_bytes(at, widths.file, CLASSES), widths.block, CLASSES);
    at = put_entries(at, changes, tags, fitting, shapes, widths.kind);
    memset(at, 0, (size_t)(page + TABLE_PAGE_SIZE - at));
    page_label(page, changes[0].hash, changes[fitting - 1].hash);
    return fitting;
}

static bool get_widths(struct decoder *in, struct widths *widths)
{
    widths->step = (uint8_t)get_fixed(in, 1);
    widths->kind = (uint8_t)get_fixed(in, 1);
    get_bytes(in, widths->file, CLASSES);
    get_bytes(in, widths->block, CLASSES);
    for (size_t i = 0; i < CLASSES; i++)
        if (widths->block[i] > LOCATION_BLOCK_BITS || widths->file[i] > 64 - LOCATION_BLOCK_BITS)
            return false;
    return widths->step <= HASH_BITS && widths->kind <= CHANGE_KIND_BITS;
}

/* Returns false if they overrun the page. */
SHIFTS_OFTEN static bool get_entries(const uint8_t *body, uint64_t hash,
                                     struct change *restrict changes, size_t count,
                                     const struct shape *shapes, unsigned kind_bits)
{
    const uint64_t kind_mask = mask_of(kind_bits);
    size_t position = WIDTHS_END * 8 + count * TAG_BITS;
    for (size_t done = 0; done < count; done += TAGS_AT_ONCE) {
        uint64_t tags = bits_at(body, WIDTHS_END * 8 + done * TAG_BITS);
        const struct change *end = changes + MIN(count - done, TAGS_AT_ONCE);
        for (; changes < end; changes++, tags >>= TAG_BITS) {
            const struct shape *shape = &shapes[tags % TAGS];
            const size_t start = position;
            if ((position += shape->bits) > BODY_BITS)
                return false;
            const uint64_t head = bits_at(body, start) & shape->head_mask;
            const size_t middle = start + shape->head_bits;
            uint64_t packed = bits_at(body, middle);
            if (__builtin_expect(shape->location_bits > FIELD_BITS_MAX, 0))
                packed |= bits_at(body, middle + FIELD_BITS_MAX) << FIELD_BITS_MAX;
            packed &= shape->location_mask;
            changes->hash = hash += head >> kind_bits;
            changes->location = packed + (packed >> shape->block_bits) * shape->file_gap;
            changes->kind = (enum change_kind)(head & kind_mask);
        }
    }
    return true;
}

int page_unpack(const struct page_reader *page, struct change *changes)
{
    struct decoder in = decoder_over(page->body, WIDTHS_END);
    const size_t count = get_fixed(&in, 2);
    struct widths widths;
    struct shape shapes[TAGS];
    if (!get_widths(&in, &widths) || count == 0 || count > PAGE_ENTRIES_MAX)
        return ERROR_DAMAGED;
    make_shapes(&widths, shapes);
    if (!get_entries(page->body, page->first_hash, changes, count, shapes, widths.kind))
        return ERROR_DAMAGED;
    /* Readers rely on the header's hashes, and search without a bounds check. */
    return changes[0].hash == page->first_hash && changes[count - 1].hash == page->last_hash
               ? (int)count
               : ERROR_DAMAGED;
}
