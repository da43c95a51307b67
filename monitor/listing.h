/* The unit of a walk: compares one directory, as getdents64(2) and statx(2) show it, with its rows
 * in the catalog. It reads no file's data. */
#pragma once

#include "lib/state/walks.h"
#include "monitor/dir_entry.h"

struct listing;

/* Buffers for any number of directories, one at a time. Returns NULL if memory is short. */
struct listing *listing_new(struct scan_ctx *ctx, size_t memory);
void listing_free(struct listing *listing);

/* Records every entry. New and changed files become FILE_CHANGED, and rows whose entry has gone
 * become PARENT_LOST. Returns 1 if there may be subdirectories. It starts at `*position`, and
 * keeps that up to date for a stop, which takes effect only after some progress. */
int listing_update(struct listing *listing, const struct directory *directory,
                   struct listing_position *position);

/* Records one entry. Returns 1 and its row, or 0 if the catalog does not keep such an entry. */
int listing_note(struct listing *listing, const struct directory *directory, const char *name,
                 struct file_row *row);

/* Checks the directory's rows whose names `may_be_gone` accepts. Those that have gone become
 * PARENT_LOST. */
int listing_lose_missing(struct listing *listing, const struct directory *directory,
                         bool (*may_be_gone)(const char *name, const void *context),
                         const void *context);
