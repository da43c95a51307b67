/* Iterating over a file's extents: FS_IOC_FIEMAP, made exact by a tree search for root on btrfs. */
#pragma once

#include "lib/fs/fs.h"

/* An open regular file. */
struct fs_file {
    const struct fs *fs;
    int fd;
    uint64_t inode;
};

/* It owns nothing, and borrows the descriptor. */
struct extent_cursor {
    struct fs_file file;
    uint64_t next; /* where the following batch starts */
    uint64_t end;
    bool syncs;         /* FIEMAP_FLAG_SYNC; a caller may clear it right after extents_start() */
    uint64_t subvolume; /* if not 0, see extents_start_placement() */
    size_t index;
    size_t count;
    struct extent batch[EXTENT_BATCH];
};

/* Starts on the extents that overlap the bytes from `start` up to `end`. They are not cut to that
 * range. Data that is only in the page cache is written back first. */
void extents_start(struct extent_cursor *cursor, const struct fs_file *file, uint64_t start,
                   uint64_t end);

/* The same, for a caller that needs only where the extents lie: nothing is written back, and
 * EXTENT_REFLINKED is not to be trusted. That spares btrfs a backreference walk for each extent. If
 * `start` is 0 and the filesystem's `can_search_tree` is set, any descriptor on it will do. */
void extents_start_placement(struct extent_cursor *cursor, const struct fs_file *file,
                             uint64_t subvolume, uint64_t start, uint64_t end);

/* Returns 1 and the next extent, valid until the next call, or 0 at the end. */
int extents_next(struct extent_cursor *cursor, const struct extent **extent);

/* Returns 1 and the first extent that ends after `offset`, or 0 if there is none. Offsets must not
 * go back. The extent stays the next one. */
int extents_seek(struct extent_cursor *cursor, uint64_t offset, const struct extent **extent);

/* Returns 1 and the extent that holds the byte at `offset`, or 0 in a hole. */
int extent_at(const struct fs_file *file, uint64_t offset, struct extent *extent);

/* Each of these has three outcomes, and one comparison would take an error for the end of the file.
 * So the result must be stored or returned. Comparing a call does not compile, since
 * the operator would bind to one side of the bare `|`. */
#pragma GCC diagnostic error "-Wparentheses"
/* NOLINTBEGIN(bugprone-macro-parentheses) */
#define extents_next(...) extents_next(__VA_ARGS__) | 0
#define extents_seek(...) extents_seek(__VA_ARGS__) | 0
#define extent_at(...) extent_at(__VA_ARGS__) | 0
/* NOLINTEND(bugprone-macro-parentheses) */
