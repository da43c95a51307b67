/* A dedupe job: the FIDEDUPERANGE calls for one disk extent of the target. It needs nothing of the
 * catalog, so the worker thread can attempt it while the next is planned. share_finish() then does
 * what the attempt has left, and handles its errors. */
#pragma once

#include "index/dedupe/rewrite.h"
#include "index/dedupe/transfer.h"
#include "index/plan/target.h"

#define JOB_SOURCES_MAX 16

struct dedupe_job {
    struct target *target;
    struct extent first;     /* the first of the disk extent's pieces */
    bool leaves_rest;        /* see struct target */
    struct range_list ready; /* to be shared */
    struct rewrite rest;     /* to be rewritten before that */
    uint64_t planned_before; /* the plan's progress without this job */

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

/* Takes over the target's `ready` ranges, and holds a reference to the target. NULL without
 * memory. */
struct dedupe_job *dedupe_job_new(struct target *target);
void dedupe_job_free(struct dedupe_job *job);
DEFINE_CLEANUP(struct dedupe_job *, dedupe_job_free)

/* Duplicates the descriptors of up to JOB_SOURCES_MAX sources, since the file cache may close its
 * own. An attempt ends at the first range of any other source. */
int dedupe_job_hold_sources(struct dedupe_job *job);

/* Whether the job holds a descriptor of the file. */
bool dedupe_job_has_source(const struct dedupe_job *job, uint64_t file);

/* Makes the dedupe calls until one fails, or a stop comes. Safe from any thread. */
void dedupe_job_attempt(struct dedupe_job *job);
