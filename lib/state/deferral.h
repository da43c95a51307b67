/* Why work was deferred, and the event that brings it up again. The catalog stores these numbers,
 * so none may change or be used for something else. */
#pragma once

#include <stdint.h>

/* Those from 4 on are the skip reasons of dedupctl(8). */
enum deferral_reason {
    REASON_UNKNOWN = 0,    /* from format 1, which had none; its blocks are an upper bound */
    REASON_SOURCE = 1,     /* the kept copy of a deferred match; it has nothing to free itself */
    REASON_INCOMPLETE = 2, /* not all matches of its disk extent, or its file, are known yet */
    REASON_NOT_TRIED = 3,  /* the pass was not to share anything */
    REASON_EXCLUDED = 4,
    REASON_OTHER_MOUNT = 5,
    REASON_UNREADABLE = 6,
    REASON_TOO_LARGE = 7,
    REASON_TOO_DEEP = 8,
    REASON_CHANGED = 9,
    REASON_BUSY = 10,
    REASON_SWAP = 11,
    REASON_NOT_PERMITTED = 12,
    REASON_OUTSIDE_PATHS = 13,
    REASON_OTHER_HOST = 14,
    REASON_SNAPSHOT = 15,
    REASON_COMPRESSED = 16,
    REASON_REFLINKED_ELSEWHERE = 17,
    REASON_PREALLOCATED = 18,
    REASON_NOT_WORTH_REWRITING = 19,
    REASON_SHORT_RANGE = 20,
    REASON_TOO_MANY_REFERENCES = 21,
    REASON_REPEATED = 22,
    REASON_INCOMPATIBLE = 23,
    REASON_NO_SPACE = 24,
    REASON_QUOTA = 25,
    REASON_BLOCK_ADDRESSED = 26,
    REASON_FRAGMENTED = 27,
};

enum deferral_event {
    EVENT_NONE = 0,       /* nothing is deferred */
    EVENT_NEXT_PASS = 1,  /* a pass has the file in its paths, and finds it not busy */
    EVENT_HANDOFF = 2,    /* the file's host collects the handoff: see handoffs.h */
    EVENT_QUOTAS = 3,     /* see quota_circumstances(); or a sweep */
    EVENT_UNSHARED = 4,   /* the same, or no reflink that cannot be moved is left */
    EVENT_ATTRIBUTES = 5, /* the file's ctime changes, as by chattr(1), chmod(2) or chown(2) */
    EVENT_SETTINGS = 6,   /* a setting changes that the planner obeys */
    EVENT_WRITABLE = 7,   /* the same, or the file's subvolume is no longer read-only */
    EVENT_DATA = 8,       /* only a new match of the blocks, as after a write */
    EVENT_LIMIT
};

/* `circumstances` is a digest of what the event would change, and the work is due once that
 * differs. A digest is odd and has 31 bits, so CIRCUMSTANCES_DUE equals none. */
struct deferral {
    uint8_t reason;
    uint8_t event;
    uint32_t circumstances;
};

#define CIRCUMSTANCES_DUE 0U

static inline uint32_t circumstances_of(uint64_t digest)
{
    return (uint32_t)(digest << 1 | 1) & INT32_MAX;
}
