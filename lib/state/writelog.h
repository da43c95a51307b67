/* Write logs: the blocks that have changed since the last merge. They are all that passes from the
 * monitor to the indexer.
 *
 * A log is an append-only file of checksummed frames, and covers many files. Its row in the catalog
 * says how much of it is committed, so logs and block lists agree after any crash. Merging a log
 * twice does no harm. */
#pragma once

#include "lib/state/catalog.h"
#include "lib/state/logs.h"

/* These values are stored in logs and in the index. */
enum change_kind {
    CHANGE_ADD,    /* the block has this hash, and is to be looked up */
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
    struct writelog log; /* its length counts the frames that are written */
    uint64_t synced;     /* bytes that are fsynced */
    size_t used;         /* of `frame` */
    size_t range_start;  /* the offset in `frame` of the last range, or 0 */
    uint64_t range_count;
    struct change expected; /* the change that would extend that range */
    uint8_t frame[FRAME_SIZE_MAX];
};

/* The writer borrows the catalog and the directory. It creates a log at the first append. */
void writelog_init(struct writelog_writer *writer, struct catalog *catalog, int directory,
                   uint64_t host);

/* Closes the log without committing its new changes. */
void writelog_abandon(struct writelog_writer *writer);

/* Buffers one change. It is durable after writelog_sync() and the catalog's next commit. */
int writelog_append(struct writelog_writer *writer, enum change_kind kind, uint64_t location,
                    uint64_t hash);

/* Writes the buffer, calls fsync(2), and stores the log's length in the catalog's transaction. */
int writelog_sync(struct writelog_writer *writer);

/* As writelog_sync(), and later changes go to a new log. */
int writelog_finish(struct writelog_writer *writer);

/* Counts the changes in this host's logs, including those that are not synced yet. */
int writelog_backlog(const struct writelog_writer *writer, uint64_t *entries);

/* Calls `visit` for each change in order. A missing or wrong byte gives ERROR_DAMAGED. */
int writelog_read(int directory, const struct writelog *log,
                  int (*visit)(const struct change *change, void *context), void *context);

/* Unlinks the files of logs that have no row. The catalog must have no uncommitted changes. */
int writelog_sweep(struct catalog *catalog, int directory);
