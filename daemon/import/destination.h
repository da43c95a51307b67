/* The file that `dedupctl import` or `dedupctl image pull` creates. It is filled as a tempfile and
 * then published atomically.
 *
 * On a filesystem that can share blocks, it is filled inside a PASS_IMPORT. The index then finds
 * blocks to clone with FICLONERANGE, and the finished file is added to the catalog without being
 * read again. */
#pragma once

#include "daemon/cli/progress.h"
#include "daemon/client/volumes.h"
#include "daemon/import/replaced_file.h"
#include "daemon/pass/engine.h"
#include "index/import/importer.h"
#include "lib/fs/tempfile.h"
#include "lib/sort/sorter.h"

#include <stdatomic.h>

/* The caller initialises it with DESTINATION_INIT and the first group of members. */
struct destination {
    const char *path;
    mode_t mode;
    bool replaces;
    /* The tempfile may hold earlier data, and is kept after a stop or an unreachable server. */
    bool resumes;
    bool needs_volume;   /* fail on a filesystem that cannot share blocks */
    uint64_t blocks_max; /* upper bound on the blocks that hold data */
    int (*fill)(struct destination *destination); /* writes the tempfile's data and size */
    /* If set, it is called once the catalog lists the file's blocks. */
    int (*on_cataloged)(struct destination *destination, struct engine *engine, uint64_t file);
    void *context;

    struct volumes volumes;
    int directory;
    struct tempfile tempfile;
    struct replaced_file replaced;
    struct statx written; /* of the tempfile, once it is filled */
    uid_t owner;          /* for fchown(), like `group`; -1 leaves it */
    gid_t group;
    bool is_begun, is_published, is_block_addressed;
    struct progress_line line;
    atomic_uint_least64_t bytes_cloned, bytes_written;

    /* For `fill`. The pointers are NULL, and `spool` is -1, if nothing is to be cloned. */
    struct hash_method method;
    unsigned nocow_class;
    struct engine *engine;
    struct importer *importer;
    struct sorter *self_clones;
    int spool; /* the blocks' hashes: see spool_write() */
    uint64_t domain;
};

#define DESTINATION_INIT \
    .directory = -1, .tempfile = TEMPFILE_INIT, .replaced = REPLACED_FILE_INIT, .spool = -1

/* Checks the path, reads the settings and opens the tempfile. Logs any error but -ENOMEM. */
int destination_open(struct destination *destination, struct invocation *invocation);

/* Calls `fill` and publishes the file. Logs any error but -ENOMEM. */
int destination_make(struct destination *destination);

/* Removes the tempfile, unless it was published or is kept for resuming. */
void destination_close(struct destination *destination);

/* The memory that `fill` may use. */
size_t destination_memory(const struct destination *destination);

/* Shows progress, and gives -ECANCELED after a stop signal. For the main thread only. */
int destination_step(struct destination *destination, const char *activity, uint64_t done,
                     uint64_t total);

/* Calls importer_clone(). Without an importer, every block is ORIGIN_NEW. The caller must verify
 * each cloned block, since FICLONERANGE compares nothing. */
int destination_clone(struct destination *destination, uint64_t first, const uint64_t *hashes,
                      size_t count, struct block_origin *origins);

/* Writes with pwrite(), and adds to `bytes_written`. Safe from any thread. */
int destination_write(struct destination *destination, const uint8_t *data, size_t size,
                      uint64_t offset);

/* Reads a range back, and tells whether it equals `data`. Safe from any thread. */
bool destination_matches(const struct destination *destination, const uint8_t *data, size_t size,
                         uint64_t offset);

/* Logs why a file or a device could not be written, and gives ERROR_LOGGED. Success, -ENOMEM and
 * ERROR_UNREACHABLE pass through. */
int destination_explain(const char *path, int error);
