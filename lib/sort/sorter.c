#include "lib/sort/sorter.h"

#include "lib/base/io.h"
#include "lib/base/stop.h"

#include <string.h>
#include <sys/mman.h>

#define WINDOW_MIN ((size_t)128)
#define WINDOW_MAX ((size_t)4096)
#define FAN_IN_MAX ((size_t)512)

/* MADV_HUGEPAGE starts after this much, so that a small sorter takes no huge page. */
#define SMALL_PAGES_SIZE ((size_t)(256 * KIB))

/* A spill that is being merged: a sorted part of the file, and the window of it that is in memory.
 * Positions and lengths count tuples. */
struct spill {
    uint64_t start, end;
    uint64_t window_start;
    struct tuple *window;
    size_t loaded, index;
};

struct sorter {
    int directory;
    int fd;
    struct tuple *buffer;
    size_t capacity, used;
    uint64_t count;
    uint64_t written;      /* tuples in the file */
    uint64_t spill_length; /* of each spill in the file; only the last may be shorter */
    bool reading;
    size_t window_size;
    size_t spill_count, heap_count; /* of the spills that are being merged */
    struct spill spills[FAN_IN_MAX];
    struct spill *heap[FAN_IN_MAX]; /* a min-heap by their current tuples */
};

struct sorter *sorter_new(int directory, size_t memory)
{
    AUTO_FREE struct sorter *sorter = calloc(1, sizeof(*sorter));
    if (!sorter)
        return NULL;
    sorter->directory = directory;
    sorter->fd = -1;
    sorter->capacity = MAX(memory, SORTER_MEMORY_MIN) / sizeof(struct tuple);
    sorter->spill_length = sorter->capacity;
    /* Unlike free(), munmap() always gives the pages back to the kernel. */
    sorter->buffer = mmap(NULL, sorter->capacity * sizeof(struct tuple), PROT_READ | PROT_WRITE,
                          MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    if (sorter->buffer == MAP_FAILED)
        return NULL;
    /* A page fault costs more than sorting what the page holds. */
    const size_t size = sorter->capacity * sizeof(struct tuple);
    if (size > SMALL_PAGES_SIZE)
        madvise((uint8_t *)sorter->buffer + SMALL_PAGES_SIZE, size - SMALL_PAGES_SIZE,
                MADV_HUGEPAGE);
    return TAKE(sorter);
}

/* ftruncate() frees the blocks at once. After close() alone, XFS frees them in the background. */
static void discard_file(int *fd)
{
    if (*fd >= 0)
        io_truncate(*fd, 0);
    close_fd(fd);
}

void sorter_free(struct sorter *sorter)
{
    if (!sorter)
        return;
    discard_file(&sorter->fd);
    munmap(sorter->buffer, sorter->capacity * sizeof(struct tuple));
    free(sorter);
}

uint64_t sorter_count(const struct sorter *sorter)
{
    return sorter->count;
}

static int load_window(const struct sorter *sorter, struct spill *spill, uint64_t start)
{
    spill->window_start = start;
    spill->index = 0;
    spill->loaded = MIN(spill->end - start, sorter->window_size);
    return io_read(sorter->fd, spill->window, spill->loaded * sizeof(struct tuple),
                   start * sizeof(struct tuple));
}

static bool spill_less(const struct spill *left, const struct spill *right)
{
    return tuple_less(&left->window[left->index], &right->window[right->index]);
}

static void sift_down(struct sorter *sorter, size_t at)
{
    struct spill **heap = sorter->heap;
    struct spill *moving = heap[at];
    for (size_t child; (child = 2 * at + 1) < sorter->heap_count; at = child) {
        child += child + 1 < sorter->heap_count && spill_less(heap[child + 1], heap[child]);
        if (!spill_less(heap[child], moving))
            break;
        heap[at] = heap[child];
    }
    heap[at] = moving;
}

const struct tuple *sorter_peek(const struct sorter *sorter)
{
    return sorter->heap_count ? &sorter->heap[0]->window[sorter->heap[0]->index] : NULL;
}

int sorter_advance(struct sorter *sorter)
{
    struct spill *spill = sorter->heap[0];
    if (++spill->index == spill->loaded) {
        if (spill->window_start + spill->loaded < spill->end)
            TRY(load_window(sorter, spill, spill->window_start + spill->loaded));
        else
            sorter->heap[0] = sorter->heap[--sorter->heap_count];
    }
    if (sorter->heap_count > 1)
        sift_down(sorter, 0);
    return 0;
}

static int first_word_at(const struct sorter *sorter, const struct spill *spill, uint64_t position,
                         uint64_t *word)
{
    if (position - spill->window_start >= spill->loaded)
        return io_read(sorter->fd, word, sizeof(*word), position * sizeof(struct tuple));
    *word = spill->window[position - spill->window_start].word[0];
    return 0;
}

/* Goes to the first tuple whose first word is at least `first`. Returns 1 if there is one. */
static int seek_spill(const struct sorter *sorter, struct spill *spill, uint64_t first)
{
    uint64_t low = spill->start;
    uint64_t high = first == 0 ? low : spill->end;
    if (spill->loaded > 0 && spill->window[0].word[0] < first)
        low = spill->window_start;
    if (spill->loaded > 0 && spill->window[spill->loaded - 1].word[0] >= first)
        high = MIN(high, spill->window_start + spill->loaded);
    while (low < high) {
        const uint64_t middle = low + (high - low) / 2;
        uint64_t word = 0;
        TRY(first_word_at(sorter, spill, middle, &word));
        if (word < first)
            low = middle + 1;
        else
            high = middle;
    }
    if (low == spill->end)
        return 0;
    if (low - spill->window_start >= spill->loaded)
        TRY(load_window(sorter, spill, low));
    spill->index = low - spill->window_start;
    return 1;
}

static int seek_all(struct sorter *sorter, uint64_t first)
{
    sorter->heap_count = 0;
    for (size_t i = 0; i < sorter->spill_count; i++) {
        const int found = seek_spill(sorter, &sorter->spills[i], first);
        TRY(found);
        if (found)
            sorter->heap[sorter->heap_count++] = &sorter->spills[i];
    }
    for (size_t i = sorter->heap_count / 2; i-- > 0;)
        sift_down(sorter, i);
    return 0;
}

/* How many spills one merge can read. It needs a window for each, and one for its output. */
static size_t fan_in(const struct sorter *sorter)
{
    return MIN(sorter->capacity / WINDOW_MIN - 1, FAN_IN_MAX);
}

/* Prepares to merge the spills between two positions. Leaves one window free after theirs. */
static void open_spills(struct sorter *sorter, uint64_t start, uint64_t end)
{
    size_t count = 0;
    for (; start < end; start += sorter->spill_length)
        sorter->spills[count++] =
            (struct spill){.start = start, .end = MIN(start + sorter->spill_length, end)};
    sorter->spill_count = count;
    sorter->window_size = MIN(sorter->capacity / (count + 1), WINDOW_MAX);
    for (size_t i = 0; i < count; i++)
        sorter->spills[i].window = sorter->buffer + i * sorter->window_size;
}

/* Merges the spills between two positions into the same place of the file `merged`. */
static int merge_spills(struct sorter *sorter, uint64_t start, uint64_t end, int merged)
{
    open_spills(sorter, start, end);
    TRY(seek_all(sorter, 0));
    struct tuple *out = sorter->buffer + sorter->spill_count * sorter->window_size;
    while (start < end) {
        const size_t count = MIN(end - start, sorter->window_size);
        for (size_t i = 0; i < count; i++) {
            out[i] = *sorter_peek(sorter);
            TRY(sorter_advance(sorter));
        }
        TRY(stop_check());
        TRY(io_write(merged, out, count * sizeof(*out), start * sizeof(*out)));
        start += count;
    }
    return 0;
}

/* Divides the number of spills by the fan-in, so each tuple is rewritten O(log n) times in all. */
static int merge_level(struct sorter *sorter)
{
    CLEANUP(discard_file) int merged = io_temporary(sorter->directory);
    TRY(merged);
    const uint64_t length = sorter->spill_length * fan_in(sorter);
    for (uint64_t start = 0; start < sorter->written; start += length)
        TRY(merge_spills(sorter, start, MIN(start + length, sorter->written), merged));
    discard_file(&sorter->fd);
    sorter->fd = take_fd(&merged);
    sorter->spill_length = length;
    return 0;
}

static int spill_buffer(struct sorter *sorter)
{
    if (sorter->fd < 0)
        TRY(sorter->fd = io_temporary(sorter->directory));
    radix_sort(sorter->buffer, sorter->used);
    TRY(io_write(sorter->fd, sorter->buffer, sorter->used * sizeof(struct tuple),
                 sorter->written * sizeof(struct tuple)));
    sorter->written += sorter->used;
    sorter->used = 0;
    return 0;
}

int sorter_add(struct sorter *sorter, uint64_t first, uint64_t second, uint64_t third)
{
    if (sorter->used == sorter->capacity)
        TRY(spill_buffer(sorter));
    sorter->buffer[sorter->used++] = (struct tuple){{first, second, third}};
    sorter->count++;
    return 0;
}

static int start_reading(struct sorter *sorter)
{
    if (sorter->written == 0) {
        radix_sort(sorter->buffer, sorter->used);
        sorter->spills[sorter->spill_count++] =
            (struct spill){.end = sorter->used, .window = sorter->buffer, .loaded = sorter->used};
        return 0;
    }
    TRY(spill_buffer(sorter));
    while (sorter->written > sorter->spill_length * fan_in(sorter))
        TRY(merge_level(sorter));
    /* The windows may need far less memory than the buffer has touched. */
    madvise(sorter->buffer, sorter->capacity * sizeof(struct tuple), MADV_DONTNEED);
    open_spills(sorter, 0, sorter->written);
    return 0;
}

int sorter_seek(struct sorter *sorter, uint64_t first)
{
    if (!sorter->reading)
        TRY(start_reading(sorter));
    sorter->reading = true;
    return seek_all(sorter, first);
}

int sorter_save(const struct sorter *sorter, int fd, struct sorter_image *image)
{
    const uint64_t spilled = sorter->written * sizeof(struct tuple);
    *image = (struct sorter_image){sorter->capacity, sorter->spill_length, sorter->written,
                                   sorter->used};
    TRY(io_copy_start(sorter->fd, fd, spilled));
    return io_write(fd, sorter->buffer, sorter->used * sizeof(struct tuple), spilled);
}

bool sorter_can_load(const struct sorter *sorter, const struct sorter_image *image, uint64_t size)
{
    const uint64_t count = size / sizeof(struct tuple);
    return image->capacity == sorter->capacity && image->spill_length >= sorter->capacity &&
           image->buffered <= MIN(sorter->capacity, count) &&
           image->spilled == count - image->buffered;
}

int sorter_load(struct sorter *sorter, int fd, const struct sorter_image *image)
{
    const uint64_t spilled = image->spilled * sizeof(struct tuple);
    if (spilled > 0)
        TRY(sorter->fd = io_temporary(sorter->directory));
    TRY(io_copy_start(fd, sorter->fd, spilled));
    sorter->spill_length = image->spill_length;
    sorter->written = image->spilled;
    sorter->used = image->buffered;
    sorter->count = image->spilled + image->buffered;
    return io_read(fd, sorter->buffer, sorter->used * sizeof(struct tuple), spilled);
}
