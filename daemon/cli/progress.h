/* The progress line: amount, percentage, rate and time left. For one thread at a time. */
#pragma once

#include "lib/base/util.h"

#define PROGRESS_TEXT_SIZE 256

/* Starts as all zero. */
struct progress_line {
    char phase[48];
    uint64_t phase_start_ms;
    uint64_t phase_start_done;
    uint64_t next_draw_ms;
    char text[PROGRESS_TEXT_SIZE]; /* as last drawn */
};

/* Cheap to call often: it redraws at most five times a second. A `total` of 0 means unknown. The
 * rate is measured from the first call that names the phase. */
void progress_show(struct progress_line *line, const char *phase, uint64_t done, uint64_t total,
                   bool in_bytes);

/* The same, at a given time of the monotonic clock. */
void progress_show_at(struct progress_line *line, uint64_t now_ms, const char *phase, uint64_t done,
                      uint64_t total, bool in_bytes);

/* Erases the line from the terminal, and resets it for reuse. */
void progress_end(struct progress_line *line);
