/* The catalog's table `passes`, and the file `summary`. A pass writes both when it ends. dedupctl
 * status reads the summary without taking a lock. */
#pragma once

#include "lib/state/disk_extents.h"
#include "lib/state/volume.h"

#define HISTORY_PASSES_MAX 1000
#define SUMMARY_FILE "summary"

struct pass_record {
    uint64_t id;
    uint64_t host;
    uint64_t started_ms; /* since 1970; 0 for no pass */
    uint64_t duration_ms;
    bool complete;
    uint64_t files_scanned;
    uint64_t bytes_read;
    uint64_t bytes_shared;
    uint64_t bytes_rewritten;
    int64_t bytes_freed;
    char command[8];
    uint64_t bytes_hashed;
};

/* Stores a pass, and keeps only the latest HISTORY_PASSES_MAX. */
int history_add(struct catalog *catalog, const struct pass_record *pass);

/* Returns 1 and the first pass after `pass->id`, or 0. */
int history_next(struct catalog *catalog, struct pass_record *pass);

#define AWAITED_MAX 8

/* What waits for btrfs snapshots to be deleted. */
struct awaited {
    uint64_t bytes;                           /* that will then be freed */
    uint64_t spent;                           /* the part of it that rewriting has added */
    struct held_bytes snapshots[AWAITED_MAX]; /* largest first; unused ones are zero */
};

struct summary {
    int64_t bytes_saved;
    uint64_t pending_files;
    uint64_t pending_blocks;
    struct pass_record last_pass;
    struct awaited awaited;
};

/* Computes the summary from the catalog. */
int summary_make(struct volume *volume, struct summary *summary);

/* Replaces the file by rename(2), without fsync(2): the next pass can write it again. */
int summary_save(int state, const struct summary *summary);

/* Gives -ENOENT, ERROR_DAMAGED or ERROR_TOO_NEW if it cannot be used. */
int summary_load(int state, struct summary *summary);
