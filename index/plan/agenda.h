/* The agenda: runs, in the order in which their files are shared.
 *
 * The files with the most matches lead, in case time runs out. The others are ordered by their
 * source, so that the copies of one file follow each other. A file comes after its sources, since
 * an allocation cannot be rewritten once others refer to it. */
#pragma once

#include "index/plan/runs.h"

struct agenda_rules {
    uint64_t leading_matches_min;
    bool sources_first; /* among the leading files too */
};

/* Joins the matches into runs, and adds those to `agenda`. */
int agenda_fill(struct sorter *matches, const struct volume *volume,
                const struct agenda_rules *rules, struct sorter *agenda);

/* After sorter_seek() to 0: the file whose runs come next, or NO_FILE at the end. */
uint64_t agenda_file(const struct sorter *agenda);

/* Returns 1 and the next run, if that is in `file`. */
int agenda_read(struct sorter *agenda, const struct volume *volume, uint64_t file, struct run *run);
