/* Threads that read and hash blocks, with io_uring or else with pread. */
#pragma once

#include "lib/base/throttle.h"
#include "lib/state/blocklist.h"

/* The blocks of one slice of a file. */
struct read_job {
    int fd;
    unsigned nocow_class;
    uint64_t offset;    /* of the first block */
    uint64_t file_size; /* as expected */
    size_t count;
    bool wanted[SLICE_BLOCKS];
    uint64_t hashes[SLICE_BLOCKS]; /* set where wanted; HASH_NONE where the read failed */

    /* Results. -ESTALE means that the file has shrunk. */
    uint64_t bytes_read;
    int error;

    /* The reader's own. */
    size_t next_block;
    size_t pieces_out;
    bool done;
    struct read_job *next;
};

struct reader;

/* Starts a thread for each core, as far as `memory` bytes and `descriptors` allow. */
int reader_start(const struct hash_method *method, struct throttle *throttle, size_t memory,
                 size_t descriptors, struct reader **started);

/* Drops the jobs that are not done, and returns when no thread touches them any more. */
void reader_stop(struct reader *reader);

/* The job is the reader's until reader_wait() returns, or the reader is stopped. */
void reader_submit(struct reader *reader, struct read_job *job);
void reader_wait(struct reader *reader, struct read_job *job);

/* Whether reader_wait() would return at once. */
bool reader_is_done(struct reader *reader, const struct read_job *job);
