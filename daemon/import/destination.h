/* The file that import and image pull make. It appears whole or not at all. On a volume it is
 * filled inside a pass, which lends it the index and enters it there. */
#pragma once

#include "daemon/cli/progress.h"
#include "daemon/client/volumes.h"
#include "daemon/import/occupant.h"
#include "daemon/pass/engine.h"
#include "index/import/importer.h"
#include "lib/fs/tempfile.h"
#include "lib/sort/sorter.h"

#include <stdatomic.h>

/* The caller sets the first group, in DESTINATION_INIT. */
struct destination {
    const char *path;
    mode_t mode;
    bool replaces;
    bool resumes;        /* the draft may hold data already; a stop or a silent server leaves it */
    bool needs_volume;   /* otherwise any filesystem will do */
    uint64_t blocks_max; /* that hold data */
    int (*fill)(struct destination *destination); /* leaves the draft with its data and its size */
    void *context;

    struct volumes volumes;
    int directory;
    struct tempfile tempfile;
    struct occupant occupant;
    struct statx written; /* once it is filled */
    uid_t owner;          /* or -1, like `group` */
    gid_t group;
    bool is_begun, is_published, is_block_addressed;
    struct progress_line line;
    atomic_uint_least64_t bytes_cloned, bytes_written;

    /* For `fill`. The pointers are NULL if the file is to share nothing. */
    struct hash_method method;
    unsigned nocow_class;
    struct engine *engine;
    struct importer *importer;
    struct sorter *self_clones;
    int spool;
    uint64_t domain;
};

#define DESTINATION_INIT \
    .directory = -1, .tempfile = TEMPFILE_INIT, .occupant = OCCUPANT_INIT, .spool = -1

/* Checks the path, reads the settings and opens the draft. Both log any error but -ENOMEM. */
int destination_open(struct destination *destination, struct invocation *invocation);

/* Fills and publishes it. */
int destination_make(struct destination *destination);

void destination_close(struct destination *destination);

/* The memory that `fill` may use. */
size_t destination_memory(const struct destination *destination);

/* Shows progress, and gives -ECANCELED after a stop. For the main thread. */
int destination_step(struct destination *destination, const char *activity, uint64_t done,
                     uint64_t total);

/* importer_clone(), or without an intake all blocks are new. */
int destination_clone(struct destination *destination, uint64_t first, const uint64_t *hashes,
                      size_t count, struct fate *fates);

/* Writes and counts. Safe from any thread, like the next. */
int destination_write(struct destination *destination, const uint8_t *data, size_t size,
                      uint64_t offset);

/* Reads a range back, and tells whether it has those bytes. */
bool destination_holds(const struct destination *destination, const uint8_t *data, size_t size,
                       uint64_t offset);

/* Logs why a file or a device could not be made. ERROR_UNREACHABLE passes through. */
int destination_explain(const char *path, int error);
