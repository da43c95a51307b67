/* An errand: the dedupe requests that free one allocation. It needs nothing of the catalog, so
 * another thread can attempt it while the next is planned. */
#pragma once

#include "index/dedupe/rewrite.h"
#include "index/dedupe/transfer.h"
#include "index/plan/target.h"

#define JOB_SOURCES_MAX 16

struct dedupe_job {
    struct target *target;
    struct extent first;     /* of the allocation's pieces */
    struct range_list ready; /* to be shared */
    struct rewrite rest;     /* to be moved to new blocks before that */
    uint64_t planned_before; /* how far the plan had come without it */

    struct {
        uint32_t id;
        int fd;
    } sources[JOB_SOURCES_MAX];
    size_t source_count;

    /* How far an attempt has come: the bytes of `rest` and of `ready`, in their order. */
    uint64_t moved, shared;
    struct transfers transfers;
    bool is_complete;

    struct dedupe_job *next;
};

/* Takes over the target's `ready` runs. NULL without memory. */
struct dedupe_job *dedupe_job_new(struct target *target);
void dedupe_job_free(struct dedupe_job *job);
DEFINE_CLEANUP(struct dedupe_job *, dedupe_job_free)

/* Keeps descriptors of the sources for an attempt, as far as there is room for them. */
int dedupe_job_hold_sources(struct dedupe_job *job);

/* Whether one of those is of the file. */
bool dedupe_job_has_source(const struct dedupe_job *job, uint64_t file);

/* Makes the requests until one does not succeed, or a stop comes. Safe from any thread. */
void dedupe_job_attempt(struct dedupe_job *job);
