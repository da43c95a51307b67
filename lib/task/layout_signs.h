/* Recording the cheap signs by which monitor/layout_check.h notices that a file's blocks have
 * moved: its subvolume's generation on btrfs, and its number of extents on XFS. */
#pragma once

#include "lib/task/file_cache.h"

/* Call it whenever the file's layout is recorded. */
int layout_signs_record(struct file_cache *files, const struct handle *file);

/* Call it when `length` bytes of a file are matched. xfs_fsr(8) takes each boundary between
 * reflinked and private blocks for one between extents. So it also moves a file without fragments
 * that is reflinked in part, and the number of extents does not show that. */
int layout_signs_note_shared(struct file_cache *files, uint64_t file, uint64_t length);
