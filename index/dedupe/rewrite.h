/* Rewriting: moving ranges of files to new blocks without a write to those files. The ranges are
 * copied to an unlinked temporary file, and FIDEDUPERANGE then points them at the copy. If an
 * application writes meanwhile, the kernel's compare fails and the write stands.
 *
 * The planner rewrites the unique rest of a btrfs disk extent, compaction the part of one that is
 * still in use, and `unshare` whole files. The steps are add, measure, copy, write out and move.
 * Errors are those of the system calls on the files. */
#pragma once

#include "index/dedupe/ranges.h"
#include "lib/task/handle.h"

struct dedupe_ctx;

/* Starts as REWRITE_OF(file), or as REWRITE_INIT, which names no file and owns nothing. */
struct rewrite {
    /* The file of all pieces. If it is NULL, they are opened by their IDs. */
    const struct handle *file;

    /* The dedupe ranges, whose source is the copy. Until rewrite_copy(), `source_offset` is the
     * position that rewrite_add() was given. */
    struct range_list pieces;
    uint64_t *destinations; /* the ID of each piece's file */
    size_t destination_capacity;

    enum compression compression; /* of the copy */
    uint64_t replaced_size;       /* on disk, of the disk extents that it replaces */
    uint64_t extent_size;         /* about that of the copy's extents, or 0 for large ones */

    int fd;                 /* of the copy */
    uint64_t size;          /* of that file */
    uint64_t disk_size;     /* from rewrite_measure() or rewrite_copy() */
    uint64_t writeback_end; /* bytes for which writeback has been started */
    bool is_written;
};

#define REWRITE_OF(handle) ((struct rewrite){.file = (handle), .fd = -1})
#define REWRITE_INIT REWRITE_OF(NULL)

/* Adds a piece. `position` is where its bytes lie among those of all pieces, such as its offset in
 * a disk extent. Positions must not fall, and bytes at one position are copied once. A piece
 * may end inside a block, where its file does. */
int rewrite_add(struct rewrite *rewrite, uint64_t file, uint64_t offset, uint64_t length,
                uint64_t position);

/* The same for a piece of `rewrite->file` that overlaps no other. */
static inline int rewrite_add_own(struct rewrite *rewrite, const struct dedupe_range *range)
{
    return rewrite_add(rewrite, rewrite->file->row.id, range->offset, range->length, range->offset);
}

/* Names a disk extent that the copy replaces, by one of its pieces. If that is compressed, the copy
 * is too, with the same algorithm. */
static inline void rewrite_replaces(struct rewrite *rewrite, const struct extent *piece)
{
    if (piece->compression != COMPRESSION_NONE)
        rewrite->compression = piece->compression;
    rewrite->replaced_size += piece->disk_extent.disk_size;
}

/* Sets `disk_size` to what the copy will take, and writes nothing. It reads compressed pieces, and
 * can then fail as rewrite_copy() does. */
int rewrite_measure(struct dedupe_ctx *ctx, struct rewrite *rewrite);

/* Creates the file for the copy, where the qgroups of `payer` are charged for it. With
 * `rewrite->file`, that is the payer and this call is not needed. */
int rewrite_open(struct dedupe_ctx *ctx, struct rewrite *rewrite, const struct handle *payer);

/* The same in the state's subvolume, for a `rewrite->file` beside which none can be created. */
int rewrite_open_in_state(struct dedupe_ctx *ctx, struct rewrite *rewrite);

/* For a copy of `rewrite->file` that quota_admit() has not seen: gives -EDQUOT if its qgroups
 * cannot spare `length` bytes. Then preallocates them with fallocate(2), except on btrfs. */
int rewrite_reserve(struct dedupe_ctx *ctx, struct rewrite *rewrite, uint64_t length);

/* Copies the pieces. Gives -ESTALE if a file has shrunk, and ERROR_NO_GAIN if a compressed copy has
 * come out larger than measured, and would free nothing. */
int rewrite_copy(struct dedupe_ctx *ctx, struct rewrite *rewrite);

/* In place of rewrite_copy(), for pieces that are preallocated and do not overlap. The copy is
 * preallocated too. Both read as zeros, and btrfs clones a preallocated extent as one. It needs
 * rewrite_open(). */
int rewrite_preallocate(struct dedupe_ctx *ctx, struct rewrite *rewrite);

/* Writes the copy to disk with one sync_file_range(2). Else each FIDEDUPERANGE would flush its own
 * part, and wait for it. Safe from any thread. */
int rewrite_write_out(struct rewrite *rewrite);

/* Points a piece of `fd` at the copy. A block that differs was written meanwhile, so copy-on-write
 * has moved it. Gives ERROR_DIFFERS if writes keep coming between compare and call. */
int rewrite_move_piece(struct dedupe_ctx *ctx, const struct rewrite *rewrite, int fd,
                       const struct dedupe_range *piece);

/* The same for all pieces after their first `done` bytes. It goes on after a piece that fails, and
 * gives the last such error in `*failure`. It returns only errors that end the pass. */
int rewrite_move(struct dedupe_ctx *ctx, struct rewrite *rewrite, uint64_t done, int *failure);

void rewrite_free(struct rewrite *rewrite);
