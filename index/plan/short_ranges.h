/* With `snapshots = share`, each snapshot that follows the target gets its fragments too. A short
 * range can then cost more metadata than it frees. */
#pragma once

#include "index/plan/target.h"

/* Joins the short ranges of `ready` to their neighbours where those have the same data, and defers
 * the others that do not pay with so many snapshots. */
int short_ranges_filter(struct target *target, size_t snapshots);
