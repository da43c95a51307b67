/* Dead space in the catalog. SQLite overwrites its pages in place, and on btrfs each overwritten
 * part stays allocated until its whole disk extent is unused. */
#pragma once

struct gc_ctx;

/* Commits the catalog, and writes it to new extents if much of its space on disk is dead. A catalog
 * that btrfs has begun to compress comes out compressed. Needs btrfs's tree search, and else does
 * nothing. */
int catalog_space_reclaim(struct gc_ctx *ctx);
