/* Faults of the running kernel that only its version can tell. */
#pragma once

#include "lib/base/util.h"

/* Whether a kernel with these fields of uname(2) is known to have the fix for CVE-2026-64600, in
 * which direct writes that race on a reflinked XFS file land in the old, shared block. */
bool kernel_fixes_xfs_direct_writes(const char *release, const char *version);
