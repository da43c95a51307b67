/* Runs: adjacent matches, joined. */
#pragma once

#include "index/join.h"
#include "lib/state/volume.h"

/* A flag beside match_flags: a stop must wait for the run, or space would be wasted for good. */
#define RUN_UNSTOPPABLE (1U << 8)

/* In bytes. */
struct run {
    uint64_t offset; /* in the destination */
    uint64_t length;
    uint64_t source_offset;
    uint32_t source; /* a file's ID, or NO_FILE for a hole */
    uint32_t flags;  /* match_flags */
};

static inline uint64_t run_end(const struct run *run)
{
    return run->offset + run->length;
}

/* The part of a run between two of the destination's offsets, which may be empty. */
struct run run_clip(const struct run *run, uint64_t start, uint64_t end);

/* All zero is an empty list. */
struct runs {
    struct run *items;
    size_t count;
    size_t capacity;
};

/* Appends a run unless it is empty. */
int runs_push(struct runs *runs, struct run run);

/* The same, but a run that continues the last one is joined to it. */
int runs_join(struct runs *runs, struct run run);

void runs_swap(struct runs *a, struct runs *b);
void runs_free(struct runs *runs);

/* Returns 1 and the longest run that starts at the sorter's current match, if that is in `file`. */
int runs_read(struct sorter *matches, const struct volume *volume, uint64_t file, struct run *run);
