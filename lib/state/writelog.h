/* Write logs: the blocks that changed since the last merge. They are all that passes from the
 * monitor to the indexer.
 *
 * A log is an append-only file of checksummed frames, shared by many files. Its row in the catalog
 * says how much of it is committed, so logs and block lists agree after any crash. Applying a log
 * twice does no harm. */
#pragma once

#include "lib/state/catalog.h"
#include "lib/state/logs.h"

/* These values are stored in logs and in the index. */
enum change_kind {
    CHANGE_ADD,    /* the block has this hash, and wants a match */
    CHANGE_REMOVE, /* it no longer has it */
    CHANGE_PREFER, /* as an add, and every other block with the hash should move to this one */
    CHANGE_KNOWN,  /* as an add, but its match is known or it needs none: it costs no lookup */
    CHANGE_KINDS,
};

#define CHANGE_KIND_BITS 2
_Static_assert(CHANGE_KINDS == 1 << CHANGE_KIND_BITS, "any such bits are a kind");

struct change {
    uint64_t hash;
    uint64_t location;
    enum change_kind kind;
};

#define FRAME_SIZE_MAX ((size_t)(64 * KIB))

struct writelog_writer {
    struct catalog *catalog;
    int directory;
    int fd;              /* -1 between logs */
    struct writelog log; /* as far as it is written */
    uint64_t synced;     /* bytes of it */
    size_t used;         /* of `frame` */
    size_t stretch;      /* where the last stretch of blocks starts in `frame`, or 0 */
    uint64_t stretch_count;
    struct change expected; /* what would continue that stretch */
    uint8_t frame[FRAME_SIZE_MAX];
};

void writelog_init(struct writelog_writer *writer, struct catalog *catalog, int directory,
                   uint64_t host);

/* Drops what is not synced. */
void writelog_abandon(struct writelog_writer *writer);

int writelog_append(struct writelog_writer *writer, enum change_kind kind, uint64_t location,
                    uint64_t hash);

/* Puts the log on disk and notes that in the catalog's transaction. */
int writelog_sync(struct writelog_writer *writer);

/* The same, and later changes go to a new log. */
int writelog_finish(struct writelog_writer *writer);

/* How many changes wait in the host's logs, with those that are not synced yet. */
int writelog_backlog(const struct writelog_writer *writer, uint64_t *entries);

/* Calls `visit` for each change in order. A missing or wrong byte gives ERROR_DAMAGED. */
int writelog_read(int directory, const struct writelog *log,
                  int (*visit)(const struct change *change, void *context), void *context);

/* Removes the files of logs that the catalog does not list. Call it with nothing to commit. */
int writelog_sweep(struct catalog *catalog, int directory);
