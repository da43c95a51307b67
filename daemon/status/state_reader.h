/* Reading the state of volumes for status, in a child process and with a timeout for each. While a
 * cluster recovers, system calls on its filesystem block in state D, even against SIGKILL.
 *
 * One child reads them all in turn, since the cost of fork(2) grows with the results that the
 * parent holds. Another is started only to go on after a volume that has not answered. */
#pragma once

#include "daemon/status/overview.h"

struct volume_query {
    const char *path; /* NULL if there is nothing to read */
    const char *state;
    uint64_t host;
    bool is_clustered;
    const struct shared_strings *named_states;
};

struct volume_reading {
    struct volume_overview volume; /* the caller frees its `members` */
    int result;                    /* -ETIMEDOUT if the filesystem has not answered */
};

/* The caller sets the first three, and the rest starts as zero. */
struct state_reader {
    /* Called in the child too. What it gives must be valid until its next call. */
    struct volume_query (*query)(void *context, size_t index);
    void *context;
    size_t count;

    size_t next;
    pid_t child;
    int pipe;
};

/* Gives the next volume's state. An error of that volume is in `reading->result`. */
int state_reader_next(struct state_reader *reader, struct volume_reading *reading);

void state_reader_close(struct state_reader *reader);
