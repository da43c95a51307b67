/* The findings of an analysis, as a report. */
#pragma once

#include "daemon/analyze/analysis.h"
#include "daemon/cli/report.h"
#include "lib/base/text.h"

/* A line of a table that the page draws as bars. */
struct part {
    const char *key, *label;
    uint64_t bytes;
};

#define COMPOSITION_PARTS 5
#define METHOD_PARTS 4

/* What the data is made of, and what each method would save of it. */
void figures_composition(const struct analysis_result *found, struct part parts[COMPOSITION_PARTS]);
void figures_methods(const struct analysis_result *found, struct part parts[METHOD_PARTS]);

/* "1", "2", "3-4", ... */
struct label figures_bucket_name(size_t bucket);

/* The warning for a shift, with its remedy. NULL without memory. */
char *figures_shift_warning(const struct pair_figure *shift);

void figures_report(struct report *report, const struct analysis_result *found);
