#include "daemon/analyze/chart.h"

#define WIDTH 760
#define HEIGHT 320
#define LEFT 84.0
#define RIGHT 730.0
#define TOP 36.0
#define BOTTOM 270.0
#define GRID_STEPS_MAX 6
#define LABELS_MAX 12

struct scale {
    int64_t low, high, step;
};

/* Steps are powers of two, which read well in binary units. */
static struct scale scale_of(const struct chart *chart)
{
    struct scale scale = {0, 1, 1};
    for (size_t i = 0; i < chart->count * CHART_LINES; i++) {
        const int64_t value = chart->points[i / CHART_LINES].values[i % CHART_LINES];
        scale.low = MIN(scale.low, value);
        scale.high = MAX(scale.high, value);
    }
    while ((scale.high - scale.low) / scale.step >= GRID_STEPS_MAX)
        scale.step *= 2;
    scale.low = -(int64_t)align_up((uint64_t)-scale.low, (uint64_t)scale.step);
    scale.high = (int64_t)align_up((uint64_t)scale.high, (uint64_t)scale.step);
    return scale;
}

static double x_of(const struct chart_point *point)
{
    return LEFT + point->x * (RIGHT - LEFT);
}

static double y_of(const struct scale *scale, int64_t value)
{
    return BOTTOM -
           (double)(value - scale->low) / (double)(scale->high - scale->low) * (BOTTOM - TOP);
}

static void write_axes(FILE *page, const struct chart *chart, const struct scale *scale)
{
    for (int64_t value = scale->low; value <= scale->high; value += scale->step) {
        const double y = y_of(scale, value);
        fprintf(page, "<path class=\"grid\" d=\"M%.0f %.1fH%.0f\"/>", LEFT, y, RIGHT);
        fprintf(page, "<text x=\"%.0f\" y=\"%.1f\" text-anchor=\"end\">%s</text>\n", LEFT - 8,
                y + 4, format_size(value).text);
    }
    for (size_t i = 0; i < chart->count; i += divide_up(chart->count, LABELS_MAX))
        fprintf(page, "<text x=\"%.1f\" y=\"%.0f\" text-anchor=\"middle\">%s</text>\n",
                x_of(&chart->points[i]), BOTTOM + 20, chart->points[i].label.text);
    fprintf(page, "<text x=\"%.0f\" y=\"%.0f\" text-anchor=\"middle\">%s</text>\n",
            (LEFT + RIGHT) / 2, BOTTOM + 42, chart->axis);
}

static void write_line(FILE *page, const struct chart *chart, const struct scale *scale,
                       size_t line)
{
    const struct chart_point *end = chart->points + chart->count;
    const double legend = LEFT + 220 * (double)line;
    fprintf(page,
            "<g class=\"line%zu\"><circle cx=\"%.0f\" cy=\"12\" r=\"5\"/><text x=\"%.0f\" "
            "y=\"16\">%s</text><polyline points=\"",
            line, legend, legend + 12, chart->names[line]);
    for (const struct chart_point *point = chart->points; point < end; point++)
        fprintf(page, "%.1f,%.1f ", x_of(point), y_of(scale, point->values[line]));
    fputs("\"/>\n", page);
    for (const struct chart_point *point = chart->points; point < end; point++)
        fprintf(page, "<circle cx=\"%.1f\" cy=\"%.1f\" r=\"3\"><title>%s: %s</title></circle>\n",
                x_of(point), y_of(scale, point->values[line]), point->label.text,
                format_size(point->values[line]).text);
    fputs("</g>\n", page);
}

void chart_write(FILE *page, const struct chart *chart)
{
    const struct scale scale = scale_of(chart);
    fprintf(page, "<svg viewBox=\"0 0 %d %d\" role=\"img\" aria-label=\"%s\">\n", WIDTH, HEIGHT,
            chart->title);
    write_axes(page, chart, &scale);
    for (size_t line = 0; line < CHART_LINES; line++)
        write_line(page, chart, &scale, line);
    fputs("</svg>\n", page);
}
