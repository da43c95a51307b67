/* Decides which blocks of a slice must be read, and turns what was read into changes. */
#pragma once

#include "lib/state/handle.h"
#include "lib/state/places.h"
#include "monitor/reader.h"
#include "monitor/settle.h"

/* One slice of one file, on its way from the disk to the write log. Starts as all zero, and can
 * be used again and again. */
struct survey {
    uint64_t start; /* the location of the first block */
    uint64_t domain;
    bool is_distrusted;
    struct read_job job;
    bool shared[SLICE_BLOCKS];
    struct place *places; /* those that this slice will hold */
    size_t place_count, place_capacity;
};

struct surveyor {
    struct work *work;
    /* Called before a place is looked up, so that a survey under way can first record it. */
    int (*before_lookup)(void *context, const struct place *place);
    void *context;
    struct slice own; /* the stored one of the survey that is being prepared, if `start` says so */
    struct slice holder; /* the slice that was last copied from; empty if `start` is 0 */
};

/* Fills the job for the slice that starts at `block`. Holes and preallocated ranges are left out,
 * and hashes are copied wherever a place has them. `extents` runs over the file. If the file cannot
 * be mapped, `*cause` is set. */
int survey_prepare(struct surveyor *surveyor, struct survey *survey, const struct handle *file,
                   struct extent_cursor *extents, uint64_t block, int *cause);

/* Whether the survey will hold a part of the place. */
bool survey_overlaps(const struct survey *survey, const struct place *place);

/* Once the job is done: makes the slice count as holes. */
void survey_discard(struct survey *survey);

/* Once the job is done: logs what differs from the block list, and renews the list.
 * Returns 1 if it has blocks that must wait for min-age. */
int survey_record(struct surveyor *surveyor, struct survey *survey, struct ripeness ripe);

void survey_free(struct survey *survey);
