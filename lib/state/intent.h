/* Intent records, a write-ahead log for FIDEDUPERANGE on OCFS2. That call unmaps the destination
 * and maps the source in separate transactions, so a crash between them leaves a hole. Before a
 * batch of dedupe calls, a durable record names the destination and holds the bytes that it should
 * have.
 *
 * A process has one record, in files of its own, and holds flock(2) on it. An unlocked record is
 * from a process that died. */
#pragma once

#include "lib/fs/remap.h"
#include "lib/state/volume_paths.h"

#include <uuid/uuid.h>

#define INTENT_DIRECTORY "intents"
#define INTENT_RANGES_MAX 1024

/* Starts as all zero. Its files are created at the first use. */
struct intent {
    bool is_open;
    int directory, fd;
    char name[UUID_STR_LEN];
    bool has_data;
    struct remap *ranges;
    size_t count;
};

/* Records a new batch: ranges that have one destination and do not overlap. It is fsynced on
 * return. `state` is the state directory on the volume. */
int intent_record(struct intent *intent, const struct volume_paths *paths, int state,
                  const struct remap *ranges, size_t count);

/* Whether the batch contains the range. */
bool intent_covers(const struct intent *intent, const struct remap *range);

/* Ends the batch, after its dedupe calls have returned. */
int intent_clear(struct intent *intent);

/* Unlocks the record. Its files stay only if a batch was not ended. */
void intent_close(struct intent *intent);

/* Compares each unlocked record with its destination, passes what the file lacks to rescue_save(),
 * and removes the record. Logs any error but -ENOMEM. */
int intents_recover(const struct volume_paths *paths, int state);

/* intents_recover(), and then rescue_check(). */
int intents_check(const struct volume_paths *paths, int state);
