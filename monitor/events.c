#include "monitor/events.h"

#include <string.h>
#include <sys/inotify.h>

/* Limits the read(2) calls at a time, so that a flood of events cannot stall the daemon's loop. */
#define READS_MAX 64

static int compare_events(const void *left, const void *right)
{
    const struct event *a = left;
    const struct event *b = right;
    return a->watch != b->watch ? (a->watch > b->watch) - (a->watch < b->watch)
                                : strcmp(a->name, b->name);
}

void events_coalesce(struct events *events)
{
    if (events->count == 0)
        return;
    qsort(events->items, events->count, sizeof(*events->items), compare_events);
    struct event *last = events->items;
    for (struct event *event = last + 1; event < events->items + events->count; event++) {
        if (compare_events(last, event) != 0) {
            *++last = *event;
            continue;
        }
        last->mask |= event->mask;
        free(event->name);
    }
    events->count = (size_t)(last + 1 - events->items);
}

void events_clear(struct events *events)
{
    for (size_t i = 0; i < events->count; i++)
        free(events->items[i].name);
    free(events->items);
    *events = (struct events){0};
}

/* False if the queue is full or memory is short. */
static bool add_event(struct events *events, const struct inotify_event *event)
{
    if (events->count == EVENTS_MAX) {
        events_coalesce(events);
        if (events->count > EVENTS_MAX - EVENTS_MAX / 4)
            return false;
    }
    if (array_reserve(&events->items, &events->capacity, events->count + 1,
                      sizeof(*events->items)) < 0)
        return false;
    char *name = strdup(event->len ? event->name : "");
    if (name)
        events->items[events->count++] = (struct event){event->wd, event->mask, name};
    return name != NULL;
}

int events_read(struct events *events, int fd)
{
    _Alignas(struct inotify_event) char buffer[16 * KIB];
    for (int reads = 0; reads < READS_MAX; reads++) {
        const int size = checked(read(fd, buffer, sizeof(buffer)));
        if (size <= 0)
            return size == -EAGAIN || size == -EINTR ? 0 : size;
        for (size_t at = 0; at < (size_t)size;) {
            const struct inotify_event *event = (const void *)(buffer + at);
            events->was_unmounted |= (event->mask & IN_UNMOUNT) != 0;
            if (!events->has_overflowed) /* after an overflow, a walk replaces the queue */
                events->has_overflowed = event->mask & IN_Q_OVERFLOW || !add_event(events, event);
            at += sizeof(*event) + event->len;
        }
    }
    return 0;
}
