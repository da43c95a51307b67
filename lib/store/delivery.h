/* Fetching, decompressing and verifying the wanted units of an image, chunk by chunk and in
 * several threads. */
#pragma once

#include "lib/store/store.h"

struct delivery;

/* `manifest` is a descriptor of the image's, checked. */
int delivery_new(struct store *store, int manifest, struct delivery **made);
void delivery_free(struct delivery *delivery);
DEFINE_CLEANUP(struct delivery *, delivery_free)

/* Asks for the unit at that position of the manifest. `note` comes back with it. */
int delivery_want(struct delivery *delivery, const struct unit *unit, uint64_t position,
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
int delivery_run(struct delivery *delivery, const struct recipient *recipient, size_t memory);
