/* The inotify events of a volume since its last pass, in bounded memory. The daemon collects them,
 * and the next pass applies them with follow_events(). */
#pragma once

#include "lib/base/util.h"

#define EVENTS_MAX 8192

struct event {
    int watch;
    uint32_t mask; /* the union of the name's IN_* bits */
    char *name;    /* "" for the watched directory itself */
};

/* Starts as all zero. */
struct events {
    struct event *items;
    size_t count, capacity;
    bool has_overflowed; /* IN_Q_OVERFLOW, or this queue is full: the pass must walk */
    bool was_unmounted;  /* IN_UNMOUNT: the watches are gone, even after a new mount */
};

/* Reads what a non-blocking inotify descriptor has queued. */
int events_read(struct events *events, int fd);

/* Sorts the events by watch and name, and merges those of the same name. */
void events_coalesce(struct events *events);

/* Frees the events and resets the flags. */
void events_clear(struct events *events);
