/* The threads of a scan, which read blocks through the page cache and hash them. They use io_uring,
 * or pread(2) where that is unavailable. One thread calls all these functions. */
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
    bool is_streamed; /* see folio_choice.h */
    bool wanted[SLICE_BLOCKS];
    uint64_t hashes[SLICE_BLOCKS]; /* set where wanted, and left alone if the read fails */

    /* Results. -ESTALE means that the file has shrunk. */
    uint64_t bytes_read;
    int error;

    /* Private to the reader. */
    size_t next_block;
    size_t reads_out;
    bool done;
    struct read_job *next;
};

struct reader;

/* Starts a thread for each core, as far as `memory` bytes and `descriptors` allow. `throttle` must
 * outlive the reader. */
int reader_start(const struct hash_method *method, struct throttle *throttle, size_t memory,
                 size_t descriptors, struct reader **started);

/* Cancels the queued jobs, joins the threads and frees the reader, which may be NULL. */
void reader_stop(struct reader *reader);

/* Queues a job. The reader owns it until reader_wait() for it returns, or until reader_stop(). */
void reader_submit(struct reader *reader, struct read_job *job);
void reader_wait(struct reader *reader, struct read_job *job);

/* Whether reader_wait() would return at once. */
bool reader_is_done(struct reader *reader, const struct read_job *job);
