/* An errand: the dedupe requests that free one allocation. It needs nothing of the catalog, so
 * another thread can attempt it while the next is planned. */
#pragma once

#include "index/plan/scratch.h"
#include "index/plan/target.h"
#include "index/plan/transfer.h"

#define ERRAND_SOURCES_MAX 16

struct errand {
    struct target *target;
    struct extent first; /* of the allocation's pieces */
    struct runs ready;   /* to be shared */
    struct runs rest;    /* to be moved to `scratch` before that */
    struct scratch scratch;
    uint64_t planned_before; /* how far the plan had come without it */

    struct {
        uint32_t id;
        int fd;
    } sources[ERRAND_SOURCES_MAX];
    size_t source_count;

    /* How far an attempt has come: the bytes of `rest` and of `ready`, in their order. */
    uint64_t moved, shared;
    struct transfers transfers;
    bool is_complete;

    struct errand *next;
};

/* Takes over the target's `ready` runs. NULL without memory. */
struct errand *errand_new(struct target *target);
void errand_free(struct errand *errand);
DEFINE_CLEANUP(struct errand *, errand_free)

/* Keeps descriptors of the sources for an attempt, as far as there is room for them. */
int errand_hold_sources(struct errand *errand);

/* Whether one of those is of the file. */
bool errand_has_source(const struct errand *errand, uint64_t file);

/* Makes the requests until one does not succeed, or a stop comes. Safe from any thread. */
void errand_attempt(struct errand *errand);
