/* Kernel bugs that can be detected only by the version number. */
#pragma once

#include "lib/base/util.h"

/* Whether a kernel with these fields of uname(2) is known to have the fix for CVE-2026-64600, in
 * which direct writes that race on a reflinked XFS file land in the old block, which other files
 * use. */
bool kernel_fixes_xfs_direct_writes(const char *release, const char *version);

/* Whether BTRFS_IOC_LOGICAL_INO_V2 leaves out references with IGNORE_OFFSET, as it does in Linux
 * 6.2 to 6.2.15 and 6.3 to 6.3.2. Distributions number their builds of those differently, so both
 * series count. */
bool kernel_breaks_ignore_offset(const char *release);
