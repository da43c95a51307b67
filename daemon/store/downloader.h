/* Fetching, decompressing and verifying the wanted units of an image, chunk by chunk and in
 * several threads. */
#pragma once

#include "daemon/store/store.h"

struct downloader;

/* `manifest` is a descriptor of the image's, checked. */
int downloader_new(struct store *store, int manifest, struct downloader **made);
void downloader_free(struct downloader *downloader);
DEFINE_CLEANUP(struct downloader *, downloader_free)

/* Asks for the unit at that position of the manifest. `note` comes back with it. */
int downloader_want(struct downloader *downloader, const struct unit *unit, uint64_t position,
                    uint32_t note);

/* Bytes that have been verified: one unit, or adjacent ones that have no note and do not repeat. */
struct parcel {
    uint64_t offset;
    size_t size;
    const uint8_t *data;
    uint32_t note;
    uint64_t repeats;  /* how many equal units came just before, to this thread */
    uint64_t previous; /* the offset of the last of those */
};

struct recipient {
    int (*take)(void *context, const struct parcel *parcel);   /* from any thread; may be NULL */
    int (*step)(void *context, uint64_t done, uint64_t total); /* from the caller's, now and then */
    void *context;
};

/* Hands over all that is wanted, in `memory` bytes. Logs what is wrong with the store. */
int downloader_run(struct downloader *downloader, const struct recipient *recipient, size_t memory);
