/* Line charts as inline SVG. Labels are not escaped, so they must never hold a file name. */
#pragma once

#include "lib/base/text.h"

#include <stdio.h>

#define CHART_POINTS_MAX 101
#define CHART_LINES 2

/* Two lines over evenly spaced or given positions. Values are in bytes. */
struct chart {
    const char *title; /* for screen readers */
    const char *axis;
    const char *names[CHART_LINES];
    size_t count;
    struct chart_point {
        double x; /* from 0 to 1 */
        struct label label;
        int64_t values[CHART_LINES];
    } points[CHART_POINTS_MAX];
};

void chart_write(FILE *page, const struct chart *chart);
