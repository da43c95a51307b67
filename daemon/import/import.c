/* The input is double-buffered in two windows. While the main thread clones and writes the blocks
 * of one, a second thread verifies the clones of the other, and then reads the next data into
 * it. */
#include "daemon/import/import.h"

#include "index/import/self_clones.h"
#include "lib/base/io.h"
#include "lib/base/thread.h"
#include "lib/fs/cache.h"
#include "lib/fs/input.h"
#include "lib/state/blocklist.h"
#include "monitor/admit.h"

/* A larger window overflows the CPU cache, and a smaller one costs more index lookups for each
 * byte. */
#define WINDOW_SIZE_MAX (4 * MIB)
#define WINDOW_BLOCKS_MAX (WINDOW_SIZE_MAX / BLOCK_SIZE_MIN)

/* The file is grown with ftruncate() in steps of this size. If writes extended it, XFS's
 * speculative preallocation would fill its holes. */
#define GROWTH_STEP GIB

struct input_window {
    struct destination *destination;
    size_t capacity;
    uint8_t *data;
    uint64_t offset;
    size_t size, blocks;
    int result; /* of the second thread */
    uint64_t hashes[WINDOW_BLOCKS_MAX];
    struct block_origin origins[WINDOW_BLOCKS_MAX];
};

/* Adjacent blocks of a window that have one origin. */
struct window_part {
    size_t first, end;
    const uint8_t *data;
    uint64_t offset;
    size_t size;
};

static bool continues_part(const struct input_window *window, size_t at)
{
    const struct block_origin *origin = &window->origins[at];
    return window->hashes[at] != HASH_ZERO && origin->kind == origin[-1].kind &&
           (origin->kind != ORIGIN_REPEATED || origin->earlier == origin[-1].earlier + 1);
}

static struct window_part part_between(const struct input_window *window, size_t first, size_t end)
{
    const size_t start = first * window->destination->method.block_size;
    return (struct window_part){first, end, window->data + start, window->offset + start,
                                MIN(end * window->destination->method.block_size, window->size) -
                                    start};
}

/* Advances `*part`, which starts as all zero, to the next part of that kind. Zero blocks are in no
 * part, and stay holes. */
static bool next_part(const struct input_window *window, enum origin_kind kind,
                      struct window_part *part)
{
    size_t first = part->end;
    while (first < window->blocks &&
           (window->hashes[first] == HASH_ZERO || window->origins[first].kind != kind))
        first++;
    if (first == window->blocks)
        return false;
    size_t end = first + 1;
    while (end < window->blocks && continues_part(window, end))
        end++;
    *part = part_between(window, first, end);
    return true;
}

static void mark_cloned(struct input_window *window, const struct window_part *part)
{
    for (size_t i = part->first; i < part->end; i++)
        window->hashes[i] |= ENTRY_MATCHED;
}

/* FICLONERANGE went by the hash alone. Compares the cloned bytes with the input, and overwrites
 * each block that differs. */
static int verify_clone(struct input_window *window, const struct window_part *part)
{
    struct destination *destination = window->destination;
    const bool all_match = destination_matches(destination, part->data, part->size, part->offset);
    for (size_t i = part->first; i < part->end; i++) {
        const struct window_part block = part_between(window, i, i + 1);
        if (all_match || destination_matches(destination, block.data, block.size, block.offset)) {
            mark_cloned(window, &block);
            destination->bytes_cloned += block.size;
        } else {
            TRY(destination_write(destination, block.data, block.size, block.offset));
        }
    }
    cache_drop(destination->tempfile.fd, part->offset, part->size);
    return 0;
}

/* Queues a self-clone if the earlier blocks have the same bytes. Otherwise writes the part. */
static int verify_repeat(struct input_window *window, const struct window_part *part)
{
    struct destination *destination = window->destination;
    const uint64_t source = window->origins[part->first].earlier * destination->method.block_size;
    if (part->size < destination->engine->env.settings->min_run ||
        !destination_matches(destination, part->data, part->size, source))
        return destination_write(destination, part->data, part->size, part->offset);
    mark_cloned(window, part);
    for (size_t at = 0; at < part->size; at += REMAP_LENGTH_MAX)
        TRY(self_clones_add(destination->self_clones, part->offset + at, source + at,
                            MIN(part->size - at, REMAP_LENGTH_MAX)));
    return 0;
}

static int verify_window(struct input_window *window)
{
    const struct destination *destination = window->destination;
    for (struct window_part part = {0}; next_part(window, ORIGIN_REPEATED, &part);)
        TRY(verify_repeat(window, &part));
    for (struct window_part part = {0}; next_part(window, ORIGIN_CLONED, &part);)
        TRY(verify_clone(window, &part));
    if (destination->spool < 0)
        return 0;
    return spool_write(destination->spool, window->offset / destination->method.block_size,
                       window->hashes, window->blocks);
}

static int refill(struct input_window *window)
{
    const struct destination *destination = window->destination;
    const struct hash_method *method = &destination->method;
    const struct input *input = destination->context;
    const int size = input_read(destination->context, window->data, window->capacity,
                                method->block_size, &window->offset);
    TRY(input->size / method->block_size >= FILE_BLOCKS_MAX ? -EFBIG : size);
    window->size = (size_t)size;
    window->blocks = divide_up(window->size, method->block_size);
    TRY(hash_blocks(method, destination->nocow_class, window->data, window->size, window->hashes));
    const size_t tail = window->size % method->block_size;
    if (tail > 0 && is_zero(window->data + window->size - tail, tail))
        window->hashes[window->blocks - 1] = HASH_ZERO;
    return 0;
}

static void *verify_and_refill(void *context)
{
    struct input_window *window = context;
    window->result = verify_window(window);
    if (window->result == 0)
        window->result = refill(window);
    return NULL;
}

static int clone_and_write(struct input_window *window, uint64_t *length)
{
    struct destination *destination = window->destination;
    const int fd = destination->tempfile.fd;
    const size_t block_size = destination->method.block_size;
    if (window->offset + window->size > *length) {
        *length = window->offset + GROWTH_STEP;
        TRY(io_truncate(fd, *length));
    }
    window->origins[window->blocks - 1].kind = ORIGIN_NEW; /* a short last block is never cloned */
    TRY(destination_clone(destination, window->offset / block_size, window->hashes,
                          window->size / block_size, window->origins));
    for (struct window_part part = {0}; next_part(window, ORIGIN_CLONED, &part);)
        cache_prefetch(fd, part.offset, part.size);
    for (struct window_part part = {0}; next_part(window, ORIGIN_NEW, &part);)
        TRY(destination_write(destination, part.data, part.size, part.offset));
    return io_start_writing(fd, window->offset, window->size);
}

static int process_windows(struct input_window *current, struct input_window *other,
                           uint64_t *length)
{
    struct input *input = current->destination->context;
    pthread_t thread;
    const bool has_thread = thread_start(&thread, verify_and_refill, other) == 0;
    const int result = clone_and_write(current, length);
    input->is_cancelled = result < 0;
    if (has_thread)
        pthread_join(thread, NULL);
    else
        verify_and_refill(other);
    TRY(result < 0 ? result : other->result);
    return destination_step(current->destination, "Importing", current->offset + current->size,
                            input->is_file ? input->size : 0);
}

int import_fill(struct destination *destination)
{
    const struct input *input = destination->context;
    const size_t capacity =
        MAX(align_down(MIN(destination_memory(destination) / 2, WINDOW_SIZE_MAX), MIB), MIB);
    AUTO_FREE struct input_window *windows = calloc(2, sizeof(*windows));
    AUTO_FREE uint8_t *data = malloc(2 * capacity);
    if (!windows || !data)
        return -ENOMEM;
    for (size_t i = 0; i < 2; i++) {
        windows[i].destination = destination;
        windows[i].capacity = capacity;
        windows[i].data = data + i * capacity;
    }

    uint64_t length = input->size;
    size_t current = 0;
    TRY(io_truncate(destination->tempfile.fd, length));
    posix_fadvise(destination->tempfile.fd, 0, 0, POSIX_FADV_RANDOM);
    TRY(refill(&windows[0]));
    for (; windows[current].size > 0; current = !current)
        TRY(process_windows(&windows[current], &windows[!current], &length));
    TRY(verify_window(&windows[!current]));
    return io_truncate(destination->tempfile.fd, input->size);
}
