/* Fetches, decompresses and verifies a set of an image's units on several threads. Units are sorted
 * by chunk and offset, so that neighbours come in one HTTP Range request. */
#pragma once

#include "daemon/store/store.h"

struct downloader;

/* Borrows `store`, and the descriptor of a manifest that manifest_check() has accepted. */
int downloader_new(struct store *store, int manifest, struct downloader **made);
void downloader_free(struct downloader *downloader);
DEFINE_CLEANUP(struct downloader *, downloader_free)

/* Queues the unit whose record is at `position` in the manifest. `tag` is passed back with its
 * data. */
int downloader_add(struct downloader *downloader, const struct unit *unit, uint64_t position,
                   uint32_t tag);

/* Verified bytes of the image: one unit, or adjacent units that have no tag and do not repeat. */
struct image_range {
    uint64_t offset;
    size_t size;
    const uint8_t *data;
    uint32_t tag;
    uint64_t repeats;  /* how many equal units this thread has delivered just before */
    uint64_t previous; /* image offset of the last of those */
};

/* An error from either ends the download. A range's data is valid only during the call. */
struct download_callbacks {
    /* Called from any thread. May be NULL. */
    int (*on_range)(void *context, const struct image_range *range);
    /* Called only from the thread of downloader_run(). */
    int (*on_progress)(void *context, uint64_t done, uint64_t total);
    void *context;
};

/* Delivers all queued units, in no fixed order, within `memory` bytes. The first error stops all
 * threads. Errors of the store are logged through store_explain(). */
int downloader_run(struct downloader *downloader, const struct download_callbacks *callbacks,
                   size_t memory);
