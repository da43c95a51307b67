/* Writing lines to standard error, whose reader may be slow or may have stopped. */
#pragma once

#include "lib/base/util.h"

#include <sys/uio.h>

enum stream_outcome {
    STREAM_WHOLE,
    STREAM_PART, /* the line lacks its end */
    STREAM_NOTHING,
};

/* Waits for as long as the reader needs. It modifies `parts`. */
enum stream_outcome log_stream_write(struct iovec *parts, size_t count);

/* Prepares the process, and those that it forks, for the next function. It handles SIGRTMIN. */
int log_stream_allow_timeouts(void);

/* Like log_stream_write(), but it gives up after a tenth of a second. Safe from any thread. */
enum stream_outcome log_stream_write_or_time_out(struct iovec *parts, size_t count);

/* Whether a write would make progress, or fail, at once. */
bool log_stream_is_ready(void);
