/* What inotify has reported since the last pass: each name once, in fixed memory. */
#pragma once

#include "lib/base/util.h"

#define EVENTS_MAX 8192

struct event {
    int watch;
    uint32_t mask; /* all that was reported of the name */
    char *name;    /* "" for the watched directory itself */
};

/* All zero is empty. */
struct events {
    struct event *items;
    size_t count, capacity;
    bool has_overflowed; /* some were shed, so only a scan finds all changes */
    bool was_unmounted;  /* the watches are gone, even if the same mount seems to be back */
};

/* Takes in what the inotify descriptor has, without waiting. */
int events_read(struct events *events, int fd);

/* Sorts them by watch and name, and joins repeats. */
void events_coalesce(struct events *events);

void events_clear(struct events *events);
