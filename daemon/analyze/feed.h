/* Reading the files of a volume into an analysis. */
#pragma once

#include "daemon/sandbox/temporary.h"
#include "index/analysis/analysis.h"

/* Takes over the site, and adds to the tally. Logs any error but -ENOMEM. */
int feed_volume(struct analysis *analysis, struct selected *selected,
                const struct temporary *temporary, struct tally *tally);
