/* The findings of an analysis, as one page of HTML that needs nothing else and runs no script. */
#pragma once

#include "daemon/analyze/analysis.h"

#include <stdio.h>

/* Fails only for lack of memory; the caller checks the stream. */
int page_write(FILE *page, const struct analysis_result *found, uint64_t files_skipped);
