/* The survey: finding the dead space in the btrfs disk extents of the served files, whoever caused
 * it, at a cost in proportion to change. It fills the table of lib/state/disk_extents.h. A disk
 * extent is examined if:
 *
 * - a file that has changed refers to only a part of it;
 * - its leaf of the extent tree has changed, as it does when any file gains or loses a reference;
 * - the arena has released a part of it, or the planner has shared a part of it.
 *
 * Each step resumes after a stop. All do nothing unless the btrfs trees can be searched. */
#pragma once

struct gc_ctx;

/* Queues the files that the pass is about to read. */
int survey_queue_changed_files(struct gc_ctx *ctx);

/* Queues all files, and all disk extents that wait for something. */
int survey_queue_everything(struct gc_ctx *ctx);

/* Brings the table up to date, apart from disk extents that have been freed. */
int survey_run(struct gc_ctx *ctx);

/* Examines only the disk extents that have been noted. It works in a temporary pass too. */
int survey_examine_noted(struct gc_ctx *ctx);

/* Deletes the rows of disk extents that have been freed, or moved by a balance. */
int survey_drop_freed(struct gc_ctx *ctx);
