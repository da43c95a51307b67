/* The result of an analysis as one self-contained HTML page, without scripts. */
#pragma once

#include "daemon/analyze/analysis.h"

#include <stdio.h>

/* Fails only for lack of memory; the caller checks the stream. */
int page_write(FILE *page, const struct analysis_result *result, uint64_t files_skipped);
