/* A volume: one filesystem and its open state. For one thread at a time. */
#pragma once

#include "lib/fs/extents.h"
#include "lib/state/blocklist.h"
#include "lib/state/host.h"
#include "lib/state/host_mode.h"
#include "lib/state/identity.h"
#include "lib/state/snapshots.h"
#include "lib/state/volume_paths.h"
#include "lib/state/writelog.h"

struct volume {
    struct volume_paths paths;
    struct host host;
    const struct host_mode *mode;
    struct identity identity;
    uint64_t top_id; /* the catalog's row for the top directory, once a pass has looked it up */

    int locks, logs, index; /* directories */
    int host_lock, volume_lock, catalog_lock;

    /* -1 unless the state is temporary. Then it is the real state directory, or else the top. */
    int home;
    bool borrows_arenas;        /* the arenas are those in `home`, and are only read */
    struct catalog *catalog;    /* NULL until volume_open_catalog() */
    struct snapshots snapshots; /* empty until snapshots_load() */
    struct writelog_writer log;
    struct list_editor slots; /* of the arenas' lists; a commit flushes it */
    struct fs_file arenas[NOCOW_CLASSES];
    bool arena_changed[NOCOW_CLASSES];
    /* The slots that this pass filled last. Their cached extents need no check by FIEMAP. */
    uint64_t fresh_slots_start, fresh_slots_end;
    bool is_changing; /* see volume_begin_changes() */
    bool is_cloning;  /* see struct host_mode */
};

/* Takes ownership of `paths`, which must have a state directory. Opens only the directories and
 * the lock files in it. */
int volume_new(struct volume_paths *paths, const struct host *host, const struct host_mode *mode,
               struct volume **made);

/* Drops what is not committed, and releases the locks. */
void volume_free(struct volume *volume);
DEFINE_CLEANUP(struct volume *, volume_free)

/* Takes this host's lock with LOCK_EX, and logs if it must wait for another pass. With `is_urgent`,
 * a pass that the daemon has started by itself stops early. */
int volume_lock_host(struct volume *volume, bool is_urgent);

/* Whether another process waits in volume_lock_host() with `is_urgent`. */
bool volume_is_wanted(const struct volume *volume);

/* Returns a descriptor of any host's lock. */
int volume_open_host_lock(const struct volume *volume, uint64_t host);

/* Releases the volume's lock, and takes it again with that operation of flock(2). */
int volume_lock(struct volume *volume, int operation);

bool volume_has_catalog(const struct volume *volume);

/* Whether it is clustered, or ever was. */
bool volume_has_had_hosts(const struct volume *volume);

/* Whether no pass has begun on it yet. */
bool volume_is_empty(const struct volume *volume);

int volume_open_catalog(struct volume *volume);

/* Closes the catalog, the log and the arenas, and drops what is not committed. */
void volume_close_catalog(struct volume *volume);

/* Calls fsync(2) on the arenas and the write log, and then commits the catalog. */
int volume_commit(struct volume *volume);

/* Call it before a change on disk that the catalog records only with its next commit. See
 * clean_marker_note_changes(). */
int volume_begin_changes(struct volume *volume);

/* Commits if much work would otherwise be lost in a crash, or other hosts have waited long enough.
 * Call it only where the arenas, the write log and the catalog agree. */
int volume_checkpoint(struct volume *volume);

/* On a clustered volume, commits, so that no host waits for the catalog during what comes next. */
static inline int volume_yield(struct volume *volume)
{
    return volume->catalog ? volume->mode->yield(volume) : 0;
}

/* Opens the arena with that file ID, making it if need be. The volume keeps it open. */
int volume_arena(struct volume *volume, uint64_t id, const struct fs_file **opened);

bool volume_has_arena(const struct volume *volume, uint64_t id);

/* The name of an arena in the state directory. */
const char *arena_name(uint64_t id);

/* A directory of ours on the volume's own filesystem. */
static inline int volume_home(const struct volume *volume)
{
    return volume->home >= 0 ? volume->home : volume->paths.state;
}

static inline uint32_t volume_block_size(const struct volume *volume)
{
    return volume->identity.method.block_size;
}

/* The location of the block that holds a file's byte. */
static inline uint64_t volume_location(const struct volume *volume, uint64_t file, uint64_t offset)
{
    return location_make(file, offset / volume_block_size(volume));
}

/* The byte at which a location starts in its file. */
static inline uint64_t volume_offset(const struct volume *volume, uint64_t location)
{
    return location_block(location) * volume_block_size(volume);
}
