#include "daemon/analyze/page.h"

#include "daemon/analyze/chart.h"
#include "daemon/analyze/figures.h"

#include <inttypes.h>

static const char head[] =
    "<!DOCTYPE html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n"
    "<meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src "
    "'unsafe-inline'\">\n"
    "<meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n"
    "<title>Duplication</title>\n<style>\n"
    ":root { color-scheme: light dark; --first: #2b7bba; --second: #d9730d; --rule: #8884 }\n"
    "body { font: 15px/1.5 system-ui, sans-serif; max-width: 50em; margin: 2em auto; padding: 0 "
    "1em }\n"
    "h2 { margin: 2em 0 .4em; font-size: 1.15em }\n"
    "table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums }\n"
    "th, td { padding: .25em .6em; border-bottom: 1px solid var(--rule); text-align: right; "
    "white-space: nowrap }\n"
    ".text { text-align: left; white-space: normal; overflow-wrap: anywhere }\n"
    ".bar { width: 35% } .bar div { height: .9em; background: var(--first) }\n"
    ".warning { border-left: 4px solid var(--second); padding: .2em .8em; overflow-wrap: anywhere "
    "}\n"
    "summary { cursor: pointer } svg text { font-size: 12px; fill: CanvasText }\n"
    ".grid { stroke: var(--rule) } polyline { fill: none; stroke: currentColor; stroke-width: 2 }\n"
    "circle { fill: currentColor } .line0 { color: var(--first) } .line1 { color: var(--second) }\n"
    "</style>\n<h1>Duplication</h1>\n";

/* Writes `text` with HTML escaping. Every file name on the page must go through here. */
static int write_text(FILE *page, const char *before, const char *text, const char *after)
{
    AUTO_FREE char *visible = text ? text_escape(text) : NULL;
    if (!visible)
        return -ENOMEM;
    fputs(before, page);
    for (const char *at = visible; *at; at++) {
        if (strchr("<>&\"'", *at))
            fprintf(page, "&#%d;", *at);
        else
            fputc(*at, page);
    }
    fputs(after, page);
    return 0;
}

static int write_text_cell(FILE *page, const char *text)
{
    return write_text(page, "<td class=\"text\"><bdi>", text, "</bdi>");
}

static void write_size_cell(FILE *page, int64_t bytes)
{
    fprintf(page, "<td>%s", format_size(bytes).text);
}

/* Ends a row with a size, its percentage and a bar. */
static void write_bar(FILE *page, uint64_t bytes, uint64_t whole)
{
    const double fraction = whole ? (double)bytes / (double)whole : 0;
    write_size_cell(page, (int64_t)bytes);
    fprintf(page, "<td>%s<td class=\"bar\"><div style=\"width: %.1f%%\"></div>\n",
            format_fraction(fraction).text, 100 * fraction);
}

static void write_parts(FILE *page, const char *title, const struct part *parts, size_t count,
                        uint64_t data)
{
    fprintf(page, "<h2>%s</h2>\n<table>\n", title);
    for (const struct part *part = parts; part < parts + count; part++) {
        fprintf(page, "<tr><td class=\"text\">%s", part->label);
        write_bar(page, part->bytes, data);
    }
    fputs("</table>\n", page);
}

/* Short enough for twelve on an axis. */
static struct label size_name(uint64_t size)
{
    struct label name;
    const uint64_t unit = size >= MIB ? MIB : size >= KIB ? KIB : 1;
    snprintf(name.text, sizeof(name.text), "%" PRIu64 " %s", size / unit,
             unit == MIB   ? "MiB"
             : unit == KIB ? "KiB"
                           : "B");
    return name;
}

static void write_sizes(FILE *page, const struct analysis_result *result)
{
    struct chart chart = {"Saving by size",
                          "Block size, or average chunk size",
                          {"Fixed blocks", "Content-defined chunks"},
                          .count = ANALYSIS_SIZES};
    for (size_t i = 0; i < ANALYSIS_SIZES; i++)
        chart.points[i] = (struct chart_point){(double)i / (ANALYSIS_SIZES - 1),
                                               size_name(result->fixed[i].size),
                                               {chunking_saving(&result->fixed[i], result->data),
                                                chunking_saving(&result->rabin[i], result->data)}};
    fputs("<h2>Saving by size, net of the index</h2>\n", page);
    chart_write(page, &chart);
    fputs("<details><summary>Figures</summary><table>\n<tr><th>Size<th>Fixed "
          "blocks<th>Error<th>Chunks<th>Error\n",
          page);
    for (size_t i = 0; i < ANALYSIS_SIZES; i++) {
        fprintf(page, "<tr><td>%s", chart.points[i].label.text);
        write_size_cell(page, chart.points[i].values[0]);
        write_size_cell(page, (int64_t)result->fixed[i].error);
        write_size_cell(page, chart.points[i].values[1]);
        write_size_cell(page, (int64_t)result->rabin[i].error);
    }
    fputs("</table></details>\n", page);
}

static int write_growth(FILE *page, const struct analysis_result *result)
{
    struct chart chart = {"Growth",
                          "Files added",
                          {"Data", "Stored, without duplicates"},
                          .count = 1,
                          .points[0].label = {"0"}};
    const struct file_figure *end = result->growth + result->growth_count;
    for (const struct file_figure *file = result->growth; file < end; file++) {
        struct chart_point *point = &chart.points[chart.count++];
        *point = (struct chart_point){(double)file->number / (double)result->files,
                                      .values = {(int64_t)file->data, (int64_t)file->bytes}};
        snprintf(point->label.text, sizeof(point->label.text), "%" PRIu64, file->number);
    }
    fputs("<h2>Growth as files are added</h2>\n", page);
    chart_write(page, &chart);
    fputs("<details><summary>Figures</summary><table>\n<tr><th>No.<th "
          "class=\"text\">File<th>Data<th>Stored\n",
          page);
    for (const struct file_figure *file = result->growth; file < end; file++) {
        fprintf(page, "<tr><td>%" PRIu64, file->number);
        TRY(write_text_cell(page, file->name));
        write_size_cell(page, (int64_t)file->data);
        write_size_cell(page, (int64_t)file->bytes);
    }
    fputs("</table></details>\n", page);
    return 0;
}

static void write_references(FILE *page, const struct analysis_result *result)
{
    const uint64_t saving = result->data - result->zero - result->distinct;
    fputs("<h2>Distinct blocks by their "
          "references</h2>\n<table>\n<tr><th>References<th>Blocks<th>Saved<th>Of the saving<th>\n",
          page);
    for (size_t i = 0; i < ANALYSIS_BUCKETS; i++) {
        if (result->references[i].blocks == 0)
            continue;
        fprintf(page, "<tr><td>%s<td>%" PRIu64, figures_bucket_name(i).text,
                result->references[i].blocks);
        write_bar(page, result->references[i].saving, saving);
    }
    fputs("</table>\n<h2>The most popular "
          "blocks</h2>\n<table>\n<tr><th>Top<th>Blocks<th>Saved<th>Of the saving<th>\n",
          page);
    for (size_t i = 0; i < ANALYSIS_POPULAR; i++) {
        fprintf(page, "<tr><td>%s<td>%" PRIu64,
                format_fraction(1 / (double)result->popular[i].one_in).text,
                result->popular[i].blocks);
        write_bar(page, result->popular[i].saving, saving);
    }
    fputs("</table>\n", page);
}

static int write_top_files(FILE *page, const struct analysis_result *result)
{
    fputs("<h2>Files that share the most</h2>\n<table>\n<tr><th class=\"text\">File<th>Also in "
          "others<th>Of the file<th>\n",
          page);
    for (const struct file_figure *file = result->top_files;
         file < result->top_files + result->top_file_count; file++) {
        fputs("<tr>", page);
        TRY(write_text_cell(page, file->name));
        write_bar(page, file->bytes, file->data);
    }
    fputs("</table>\n<h2>Pairs that share the most</h2>\n<table>\n<tr><th class=\"text\">File<th "
          "class=\"text\">Other file<th>In common\n",
          page);
    for (const struct pair_figure *pair = result->pairs; pair < result->pairs + result->pair_count;
         pair++) {
        fputs("<tr>", page);
        TRY(write_text_cell(page, pair->first));
        TRY(write_text_cell(page, pair->second));
        write_size_cell(page, (int64_t)pair->bytes);
    }
    fputs("</table>\n", page);
    return 0;
}

int page_write(FILE *page, const struct analysis_result *result, uint64_t files_skipped)
{
    struct part parts[COMPOSITION_PARTS];
    fputs(head, page);
    fprintf(page,
            "<p>Of %s in %" PRIu64
            " files, <strong>%s</strong> is duplicate or zero in blocks of 4 KiB.",
            format_size((int64_t)result->data).text, result->files,
            format_size((int64_t)(result->data - result->distinct)).text);
    if (files_skipped > 0)
        fprintf(page, " %" PRIu64 " more were skipped, wholly or in part.", files_skipped);
    fputs("</p>\n", page);
    for (size_t i = 0; i < result->shift_count; i++) {
        AUTO_FREE char *warning = figures_shift_warning(&result->shifts[i]);
        TRY(write_text(page, "<p class=\"warning\">", warning, "</p>\n"));
    }
    figures_composition(result, parts);
    write_parts(page, "What the data is", parts, COMPOSITION_PARTS, result->data);
    figures_methods(result, parts);
    write_parts(page, "Saving by method", parts, METHOD_PARTS, result->data);
    write_sizes(page, result);
    TRY(write_growth(page, result));
    write_references(page, result);
    if (result->top_file_count > 0)
        TRY(write_top_files(page, result));
    fputs("</html>\n", page);
    return 0;
}
