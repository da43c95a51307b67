/* The counters of a pass, for its report and its history, and the reasons for skipping a file. */
#pragma once

#include "lib/base/util.h"
#include "lib/state/deferral.h"

/* Why a file, or a part of one, was left as it is. */
enum skip {
    SKIP_EXCLUDED,
    SKIP_OTHER_MOUNT,
    SKIP_UNREADABLE,
    SKIP_TOO_LARGE,
    SKIP_TOO_DEEP,
    SKIP_CHANGED,
    SKIP_BUSY,
    SKIP_SWAP,
    SKIP_NOT_PERMITTED,
    SKIP_OUTSIDE_PATHS,
    SKIP_OTHER_HOST,
    SKIP_SNAPSHOT,
    SKIP_COMPRESSED,
    SKIP_FRAGMENTED,
    SKIP_REFLINKED_ELSEWHERE,
    SKIP_PREALLOCATED,
    SKIP_NOT_WORTH_REWRITING,
    SKIP_SHORT_RANGE,
    SKIP_TOO_MANY_REFERENCES,
    SKIP_REPEATED,
    SKIP_INCOMPATIBLE,
    SKIP_NO_SPACE,
    SKIP_QUOTA,
    SKIP_BLOCK_ADDRESSED,
    SKIP_REASONS,
    SKIP_NONE = SKIP_REASONS,
};

struct skip_text {
    const char *key;           /* for JSON */
    const char *label;         /* for people */
    enum deferral_reason code; /* for the catalog */
};

extern const struct skip_text skip_texts[SKIP_REASONS];

struct stats {
    uint64_t files_scanned;
    uint64_t files_read;
    uint64_t files_forgotten;
    uint64_t bytes_scanned;
    uint64_t bytes_read;
    uint64_t bytes_hashed; /* those, and the bytes whose checksums were looked up instead */
    uint64_t blocks_logged;
    uint64_t blocks_removed;  /* entries removed from the index */
    uint64_t blocks_extended; /* matched along block lists, without a lookup */
    uint64_t index_bytes_read;
    uint64_t dedupe_calls;
    uint64_t bytes_shared;
    uint64_t bytes_rewritten;
    uint64_t bytes_released;   /* punched out of the arena */
    uint64_t bytes_unreserved; /* see index/reservations.h */
    uint64_t handoffs_posted, handoffs_collected;
    uint64_t repairs;
    int64_t bytes_saved;        /* by sharing, as calculated from the extents */
    int64_t bytes_collected;    /* by garbage collection, calculated in the same way */
    uint64_t bytes_maybe_freed; /* may have been freed too, but the extents do not show it */
    uint64_t skipped[SKIP_REASONS];
};

void stats_add(struct stats *sum, const struct stats *part);

/* The sum of `skipped` over all reasons. */
uint64_t stats_skipped(const struct stats *stats);

/* The reason to give when a call on a user's file fails with `error`. */
enum skip skip_for_error(int error);
