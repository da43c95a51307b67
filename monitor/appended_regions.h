/* Where the filesystem cannot tell what has changed in a large file, all of it is read again. A log
 * is spared that: a file that has grown, and in which the last read found no old block changed. Of
 * it, only the regions from its old end on are read, until its size reaches the next power of two.
 */
#pragma once

#include "lib/state/regions.h"
#include "monitor/ctx.h"

/* Makes those regions pending, and gives the file's row. That is not `is_listed` unless the file is
 * a log. */
int appended_regions_find(const struct volume *volume, const struct handle *file,
                          struct region_file *row);

/* Call it if a block before `appended_from` has changed. A file that is being read in part is
 * marked in `*flags` to be read again. */
int appended_regions_refute(struct catalog *catalog, struct region_file *row, unsigned *flags);
