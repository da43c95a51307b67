/* Two formats that follow the real one, for a program that is linked with --wrap=state_format.
 *
 * The first rebuilds the two largest tables, builds an index by sorting, and rewrites every write
 * log and every file of the index. It shifts stored values and bytes, and the second shifts them
 * back. So today's engine can use the result, and a unit that ran twice or never shows as damage.
 */
#pragma once

#include "lib/state/migration_step.h"

/* How many of the two this program has: both, unless a test changes it. */
extern unsigned later_formats;

/* If it is not NULL, this step runs after all others, as part of the last format. */
extern const struct migration_step *later_extra_step;
