/* A nameless file with a fresh copy of some ranges, from which they are deduplicated again. That
 * moves them on disk without a write to the user's file. */
#pragma once

#include "index/dedupe/ranges.h"
#include "lib/task/task.h"

struct scratch {
    int fd;
    uint64_t size;
    uint64_t sent; /* so much is on its way to the disk */
};

#define SCRATCH_INIT ((struct scratch){.fd = -1})

/* Makes the file for copies of `file`, unless there is one. The first copy does that too. */
int scratch_open(struct work *work, struct scratch *scratch, const struct handle *file);

/* Appends a copy of a file's range. Only the last range may end inside a block. */
int scratch_copy(struct work *work, struct scratch *scratch, const struct handle *file,
                 uint64_t offset, uint64_t length);

/* The same for several ranges, each of which gets its copy as its source. */
int scratch_copy_all(struct work *work, struct scratch *scratch, const struct handle *file,
                     struct range_list *ranges);

/* Before any copy: asks for so much room in one piece, where that helps. Gives -EDQUOT if
 * the file's quota groups cannot spare it. For a copy that has not been priced otherwise. */
int scratch_reserve(struct work *work, struct scratch *scratch, const struct handle *file,
                    uint64_t length);

/* Writes the copy to disk in one go. Else each dedupe would write its own part, and wait for it. */
int scratch_write_out(const struct scratch *scratch);

/* Moves a run of a file to the copy. A block that was written meanwhile has moved by itself. */
int scratch_share(struct work *work, const struct scratch *scratch, int destination,
                  const struct dedupe_range *range);

void scratch_close(struct scratch *scratch);
