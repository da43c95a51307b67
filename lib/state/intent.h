/* Records of intent. In FIDEDUPERANGE, OCFS2 unmaps the destination and maps the source in separate
 * transactions, so a crash between them leaves a hole. Before a batch of requests, a durable record
 * names the destination and holds the bytes that it should have.
 *
 * A process has one record, in files of its own, and holds flock(2) on them. A record that nobody
 * has locked is from a process that died. */
#pragma once

#include "lib/fs/remap.h"
#include "lib/state/volume_paths.h"

#include <uuid/uuid.h>

#define INTENT_DIRECTORY "intents"
#define INTENT_RANGES_MAX 1024

/* All zero is one without files. */
struct intent {
    bool is_open;
    int directory, fd;
    char name[UUID_STR_LEN];
    bool has_data;
    struct remap *ranges;
    size_t count;
};

/* Replaces the batch by requests that have one destination and do not overlap. It is on disk on
 * return. `state` is the state directory on the volume. */
int intent_record(struct intent *intent, const struct volume_paths *paths, int state,
                  const struct remap *ranges, size_t count);

/* Whether the request is part of the batch. */
bool intent_covers(const struct intent *intent, const struct remap *range);

/* Ends the batch. */
int intent_clear(struct intent *intent);

/* Unlocks the record. Its files stay only if a batch was not ended. */
void intent_close(struct intent *intent);

/* Compares each record that nobody has locked with its destination, hands what the file lacks to
 * rescue_save(), and removes the record. Logs any error but -ENOMEM. */
int intents_recover(const struct volume_paths *paths, int state);

/* The same, and then rescue_check(). */
int intents_check(const struct volume_paths *paths, int state);
