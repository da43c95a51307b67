/* Kernel bugs that can be detected only by the version number. */
#pragma once

#include "lib/base/util.h"

/* Whether a kernel with these fields of uname(2) is known to have the fix for CVE-2026-64600, in
 * which direct writes that race on a reflinked XFS file land in the old block, which other files
 * use. */
bool kernel_fixes_xfs_direct_writes(const char *release, const char *version);
