#include "monitor/watches.h"

#include "lib/base/io.h"

#include <stdio.h>
#include <string.h>
#include <sys/inotify.h>
#include <sys/mman.h>

/* Not IN_MODIFY: it would cost a writer an event for each write, and it misses mmap and native AIO
 * anyway. Files that stay open are left to the scan. */
#define EVENTS                                                                                  \
    (IN_CLOSE_WRITE | IN_CREATE | IN_DELETE | IN_MOVE | IN_ATTRIB | IN_MOVE_SELF | IN_ONLYDIR | \
     IN_EXCL_UNLINK)

/* The kernel counts descriptors up, so a walk fills one stretch of the table, and later ones wrap
 * around into it. Probes are therefore spread over the whole table. */
#define PROBES 32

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
    watches->fd = limit > 0 ? inotify_init1(IN_NONBLOCK | IN_CLOEXEC) : -1;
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

void watches_clear(struct watches *watches)
{
    if (watches->count > 0)
        memset(watches->slots, 0, watches->capacity * sizeof(struct watch));
    watches->count = 0;
    watches->is_whole = watches->is_exhausted = false;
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

void watches_add(struct watches *watches, int fd, uint64_t directory)
{
    const struct fd_path path = io_fd_path(fd);
    const int descriptor =
        watches->count < watches->limit ? inotify_add_watch(watches->fd, path.text, EVENTS) : -1;
    const size_t slot = descriptor < 0 ? watches->capacity : slot_for(watches, descriptor);
    if (slot == watches->capacity) {
        watches->is_exhausted = watches->limit > 0;
        return;
    }
    watches->count += !watches->slots[slot].directory;
    watches->slots[slot] = (struct watch){descriptor, (uint32_t)directory};
}

uint64_t watches_find(const struct watches *watches, int descriptor)
{
    const size_t slot = slot_for(watches, descriptor);
    return slot < watches->capacity ? watches->slots[slot].directory : 0;
}

void watches_remove(struct watches *watches, int descriptor)
{
    const size_t slot = slot_for(watches, descriptor);
    inotify_rm_watch(watches->fd, descriptor);
    if (slot < watches->capacity && watches->slots[slot].directory) {
        watches->slots[slot].directory = 0;
        watches->count--;
    }
}
