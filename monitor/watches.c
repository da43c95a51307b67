#include "monitor/watches.h"

#include "lib/base/io.h"

#include <stdio.h>
#include <string.h>
#include <sys/inotify.h>
#include <sys/mman.h>

/* Not IN_MODIFY: it costs the writer an event for each write(2), and it misses mmap(2) and native
 * AIO anyway. The periodic walk finds the changes to files that stay open. */
#define EVENTS                                                                                  \
    (IN_CLOSE_WRITE | IN_CREATE | IN_DELETE | IN_MOVE | IN_ATTRIB | IN_MOVE_SELF | IN_ONLYDIR | \
     IN_EXCL_UNLINK)

/* The table uses open addressing. inotify hands out watch descriptors in increasing order, so a
 * walk fills consecutive slots, and later descriptors wrap around into them. The probes are
 * therefore spread over the whole table. */
#define PROBES 32

#define STALE UINT32_MAX /* no row of the catalog has this ID */

static size_t size_for(size_t capacity)
{
    return sizeof(struct watches) + capacity * sizeof(struct watch);
}

int watches_new(size_t limit, struct watches **made)
{
    const size_t capacity = limit + limit / 2 + PROBES;
    struct watches *watches =
        mmap(NULL, size_for(capacity), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    if (watches == MAP_FAILED)
        return last_error();
    watches->fd = -1;
    watches->limit = limit;
    watches->capacity = capacity;
    *made = watches;
    return 0;
}

void watches_free(struct watches *watches)
{
    if (!watches)
        return;
    if (watches->fd >= 0)
        close(watches->fd); /* not close_fd(): a child may still be using the table */
    munmap(watches, size_for(watches->capacity));
}

void watches_start(struct watches *watches, struct watch_budget *budget, size_t volume)
{
    watches->budget = budget;
    watches->volume = volume;
    if (watch_budget_has_instance(budget, volume))
        watches->fd = inotify_init1(IN_NONBLOCK | IN_CLOEXEC);
}

/* Recounts the slots, in case a pass was killed while it changed the table. */
void watches_clear(struct watches *watches)
{
    const bool is_used = watches->count + watches->stale > 0;
    watches->stale_before = is_used ? watches->capacity : 0;
    watches->count = watches->stale = 0;
    for (size_t slot = 0; slot < watches->stale_before; slot++)
        if (watches->slots[slot].directory) {
            watches->slots[slot].directory = STALE;
            watches->stale++;
        }
    watches->is_complete = watches->is_exhausted = false;
    if (watches->budget)
        watch_budget_refresh(watches->budget);
}

/* The descriptor's slot, or else a free one, or else `capacity`. */
static size_t slot_for(const struct watches *watches, int descriptor)
{
    size_t unused = watches->capacity;
    for (size_t i = 0; i < PROBES; i++) {
        const size_t slot =
            ((size_t)descriptor + i * (watches->capacity / PROBES)) % watches->capacity;
        if (watches->slots[slot].directory && watches->slots[slot].descriptor == descriptor)
            return slot;
        if (!watches->slots[slot].directory && unused == watches->capacity)
            unused = slot;
    }
    return unused;
}

static void set_slot(struct watches *watches, size_t slot, int descriptor, uint32_t directory)
{
    const uint32_t old = watches->slots[slot].directory;
    if (old)
        --*(old == STALE ? &watches->stale : &watches->count);
    watches->count += directory != 0;
    watches->slots[slot] = (struct watch){descriptor, directory};
    watch_budget_set(watches->budget, watches->volume, watches->count + watches->stale);
}

/* Whether the limit and the budget allow `more` watches than are held now. */
static bool has_room(const struct watches *watches, size_t more)
{
    const size_t held = watches->count + watches->stale + more;
    return held <= watches->limit && watch_budget_allows(watches->budget, watches->volume, held);
}

/* Starts at the end of the table, which has the directories that the last walk reached last. False
 * if no stale watch is left. */
static bool remove_one_stale(struct watches *watches)
{
    while (watches->stale > 0 && watches->stale_before > 0) {
        const struct watch *watch = &watches->slots[--watches->stale_before];
        if (watch->directory == STALE) {
            watches_remove(watches, watch->descriptor);
            return true;
        }
    }
    return false;
}

/* Only inotify_add_watch(2) tells whether a directory already has a watch, so a stale watch is
 * evicted after the call. The budget is updated before it is checked, so two passes cannot both
 * take its last watch. */
static bool try_to_add(struct watches *watches, int fd, uint32_t directory)
{
    if (watches->fd < 0 || (watches->stale == 0 && !has_room(watches, 1)))
        return false;
    const int descriptor = inotify_add_watch(watches->fd, io_fd_path(fd).text, EVENTS);
    if (descriptor < 0)
        return false;
    const size_t slot = slot_for(watches, descriptor);
    bool is_kept = slot < watches->capacity;
    if (is_kept)
        set_slot(watches, slot, descriptor, directory);
    while (is_kept && !has_room(watches, 0))
        is_kept = remove_one_stale(watches);
    if (!is_kept)
        watches_remove(watches, descriptor);
    return is_kept;
}

void watches_add(struct watches *watches, int fd, uint64_t directory)
{
    if (!try_to_add(watches, fd, (uint32_t)directory))
        watches->is_exhausted = watches->limit > 0;
}

void watches_finish(struct watches *watches)
{
    while (remove_one_stale(watches))
        continue;
    watches->is_complete = true;
}

uint64_t watches_find(const struct watches *watches, int descriptor)
{
    const size_t slot = slot_for(watches, descriptor);
    const uint32_t directory = slot < watches->capacity ? watches->slots[slot].directory : 0;
    return directory == STALE ? 0 : directory;
}

void watches_remove(struct watches *watches, int descriptor)
{
    const size_t slot = slot_for(watches, descriptor);
    inotify_rm_watch(watches->fd, descriptor);
    if (slot < watches->capacity && watches->slots[slot].directory)
        set_slot(watches, slot, descriptor, 0);
}
