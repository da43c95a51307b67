/* The result of an analysis as a report, and the tables and texts that the HTML page also uses. */
#pragma once

#include "daemon/analyze/analysis.h"
#include "daemon/cli/report.h"
#include "lib/base/text.h"

/* A row of a table that the HTML page draws as a bar. */
struct part {
    const char *key, *label;
    uint64_t bytes;
};

#define COMPOSITION_PARTS 5
#define METHOD_PARTS 4

/* What the data is made of, and what each method would save of it. */
void figures_composition(const struct analysis_result *result,
                         struct part parts[COMPOSITION_PARTS]);
void figures_methods(const struct analysis_result *result, struct part parts[METHOD_PARTS]);

/* The range of reference counts in a bucket: "1", "2", "3-4" and so on. */
struct label figures_bucket_name(size_t bucket);

/* Returns the warning for a shift, with its remedy, which the caller frees. NULL without memory. */
char *figures_shift_warning(const struct pair_figure *shift);

/* Adds all figures to a report. */
void figures_report(struct report *report, const struct analysis_result *result);
