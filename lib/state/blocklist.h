/* Block lists, in the catalog's table `lists`: each file's hashes in file order, and each arena's
 * in slot order. The scan compares new hashes with them, and the index can be rebuilt from them.
 *
 * A list is stored in slices, one checksummed row each. So a change rewrites only the slices that
 * it touches, and commits in one transaction with the file's stamps and the write log's length. */
#pragma once

#include "lib/base/hash.h"
#include "lib/fs/layout.h"
#include "lib/state/catalog.h"
#include "lib/state/location.h"

#define SLICE_BLOCKS LAYOUT_BLOCKS

/* An entry is a hash or private key, with these flags in the bits above it. The bit between
 * them may be left over from format 1, and means nothing. */
#define ENTRY_MATCHED HASH_LIMIT      /* reflinked or matched, so an overwrite is logged */
#define ENTRY_YOUNG (HASH_LIMIT << 2) /* it is logged once it has reached min-age */

#define ENTRY_SIZE ((size_t)7)
#define SLICE_ENCODED_MAX (SLICE_BLOCKS * (ENTRY_SIZE + 2 + LAYOUT_DIGEST_SIZE + 1) + 16)

static inline uint64_t entry_hash(uint64_t entry)
{
    return entry % HASH_LIMIT;
}

/* Whether the index has the block. */
static inline bool entry_is_indexed(uint64_t entry)
{
    return entry_hash(entry) > HASH_ZERO && !(entry & ENTRY_YOUNG);
}

/* Whether the block may have been deduplicated. If it moves, it takes space again, so it must be
 * logged although its hash is the same. For `has_pause`, see logs_has_pause(). */
static inline bool entry_may_be_shared(uint64_t entry, bool has_pause)
{
    return entry & ENTRY_MATCHED || (has_pause && entry != HASH_NONE) ||
           entry_hash(entry) == HASH_ZERO;
}

struct slice {
    uint64_t start; /* the location of the first entry, a multiple of SLICE_BLOCKS */
    size_t count;   /* later entries are HASH_NONE, whatever the array holds */
    uint64_t entries[SLICE_BLOCKS];
    struct layout layout; /* where a file's blocks lay when they were last known to be these */
};

static inline void slice_clear(struct slice *slice)
{
    slice->count = slice->layout.count = 0;
}

static inline uint64_t slice_get(const struct slice *slice, size_t index)
{
    return index < slice->count ? slice->entries[index] : HASH_NONE;
}

static inline void slice_set(struct slice *slice, size_t index, uint64_t entry)
{
    while (slice->count <= index)
        slice->entries[slice->count++] = HASH_NONE;
    slice->entries[index] = entry;
}

/* Loads the slice that holds `location`, empty if none is stored. */
int blocklist_load(struct catalog *catalog, uint64_t location, struct slice *slice);

/* Returns 1 and the first stored slice of `file` that starts at or after `block`, else 0. */
int blocklist_next(struct catalog *catalog, uint64_t file, uint64_t block, struct slice *slice);

/* Stores a slice; an empty one is removed. */
int blocklist_store(struct catalog *catalog, const struct slice *slice);

/* Reads and changes single entries through one cached slice. Starts as all zero but for `catalog`.
 * A change is stored when the editor moves to another slice, or is flushed. */
struct list_editor {
    struct catalog *catalog;
    bool changed;
    struct slice slice;
};

int editor_get(struct list_editor *editor, uint64_t location, uint64_t *entry);
int editor_set(struct list_editor *editor, uint64_t location, uint64_t entry);

/* Stores the slice if it changed, and forgets it. */
int editor_flush(struct list_editor *editor);

/* Convert to and from the stored form. `bytes` has room for SLICE_ENCODED_MAX, and an empty slice
 * takes none. A wrong checksum or structure gives ERROR_CATALOG_DAMAGED. */
size_t slice_encode(const struct slice *slice, uint8_t *bytes);
int slice_decode(struct decoder in, uint64_t start, struct slice *slice);

/* Returns 1 if any file or arena has a list. */
int blocklist_has_any(struct catalog *catalog);

/* Calls `visit` for every slice; it must not use the catalog. A slice of a file that has no row
 * gives ERROR_CATALOG_DAMAGED. */
int blocklist_each(struct catalog *catalog, uint64_t start,
                   int (*visit)(const struct slice *slice, void *context), void *context);

int blocklist_clear(struct catalog *catalog);
