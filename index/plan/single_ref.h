/* Keeps a file from referring to one block twice. fsck.ocfs2 aborts on a file that does. This is
 * `limit_references` of rules.h for OCFS2. */
#pragma once

#include "index/plan/target.h"

/* Appends the parts of a range whose source blocks the target does not refer to yet to `allowed`,
 * and skips the others. `physical` is where the range's source starts on disk. */
int single_ref_filter(struct target *target, const struct dedupe_range *range, uint64_t physical,
                      struct range_list *allowed);

/* Frees the record of what the target refers to. */
void single_ref_reset(struct target *target);
