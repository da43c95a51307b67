/* How much free space a migration needs. It stops before it would fill the filesystem, since the
 * applications there would get ENOSPC too. */
#pragma once

#include "lib/state/migrate.h"
#include "lib/state/migration_step.h"

/* What must be free for one transaction of the smallest size. */
#define MIGRATION_RESERVE (8 * MIB)

/* Estimates what the steps from `first` on need, with the reserve as a margin. With `only_first`,
 * it gives the least with which that step may start. */
int migration_space_needed(const struct migrate_options *options,
                           const struct migration_step *first, bool only_first, uint64_t *bytes);

/* Gives -ENOSPC if less than `needed` is free. Sets `*available` in either case. */
int migration_space_check(const struct migrate_options *options, uint64_t needed,
                          uint64_t *available);

/* Logs how much space is lacking for the steps from `first` on. Gives ERROR_LOGGED. */
int migration_space_explain(const struct migrate_options *options,
                            const struct migration_step *first, bool has_begun);
