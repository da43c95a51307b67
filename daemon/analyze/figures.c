#include "daemon/analyze/figures.h"

#include <inttypes.h>

void figures_composition(const struct analysis_result *found, struct part parts[COMPOSITION_PARTS])
{
    parts[0] = (struct part){"unique", "Unique", found->unique};
    parts[1] = (struct part){"zero", "Zeros", found->zero};
    parts[2] = (struct part){"within_file", "Repeated within a file", found->within_files};
    parts[3] = (struct part){"between_files", "Repeated between files", found->between_files};
    parts[4] = (struct part){"both", "Repeated in both ways", found->both};
}

void figures_methods(const struct analysis_result *found, struct part parts[METHOD_PARTS])
{
    parts[0] = (struct part){"whole_file", "Whole files", found->whole_file_saving};
    parts[1] =
        (struct part){"same_offset", "Same offset, as linked clones", found->same_offset_saving};
    parts[2] = (struct part){"blocks", "4 KiB blocks, as dedupd", found->data - found->distinct};
    parts[3] = (struct part){"blocks_compressed", "4 KiB blocks, compressed",
                             found->data - found->compressed};
}

static uint64_t bucket_least(size_t bucket)
{
    return bucket == 0 ? 1 : (UINT64_C(1) << (bucket - 1)) + 1;
}

struct label figures_bucket_name(size_t bucket)
{
    struct label name;
    if (bucket <= 1)
        snprintf(name.text, sizeof(name.text), "%zu", bucket + 1);
    else
        snprintf(name.text, sizeof(name.text), "%" PRIu64 "-%" PRIu64, bucket_least(bucket),
                 UINT64_C(1) << bucket);
    return name;
}

char *figures_shift_warning(const struct pair_figure *shift)
{
    AUTO_FREE char *cause = NULL;
    char *text = NULL;
    if (shift->culprit && asprintf(&cause, "%s has a partition at sector %" PRIu64 ". ",
                                   shift->culprit, shift->sector) < 0)
        return NULL;
    const int length =
        asprintf(&text,
                 "%s of %s would match %s after a shift of %" PRIu64
                 " bytes, but cannot be shared as it lies. %s%s",
                 format_size((int64_t)shift->bytes).text, shift->second, shift->first, shift->shift,
                 cause ? cause : "",
                 shift->shift % ANALYSIS_SIZE_MIN == 0
                     ? "Move partitions to multiples of 1 MiB, as with 'virt-resize --align-first "
                       "always --alignment 2048 OLD NEW'."
                     : "Store the content without its header, or pad that to a multiple of 4 KiB.");
    return length < 0 ? NULL : text;
}

static void report_cuttings(struct report *report, const char *key, const char *label,
                            const struct cutting *cuttings, uint64_t data)
{
    report_begin_table(report, key, label);
    for (const struct cutting *cutting = cuttings; cutting < cuttings + ANALYSIS_SIZES; cutting++) {
        report_begin_item(report);
        report_size(report, "size", "Size", (int64_t)cutting->size);
        report_count(report, "pieces", "Pieces", cutting->pieces);
        report_size(report, "bytes_stored", "Stored", (int64_t)cutting->stored);
        report_size(report, "index_bytes", "Index", (int64_t)cutting->index);
        report_size(report, "bytes_saved", "Saved, net", cutting_saving(cutting, data));
        report_share(report, "share", "Share", cutting_saving(cutting, data), data);
        report_size(report, "error_bytes", "Error", (int64_t)cutting->error);
        report_end(report);
    }
    report_end(report);
}

static void report_parts(struct report *report, const char *column, const struct part *parts,
                         size_t count, uint64_t data)
{
    for (const struct part *part = parts; part < parts + count; part++) {
        report_begin_item(report);
        report_string(report, "name", NULL, part->key);
        report_string(report, NULL, column, part->label);
        report_size(report, "bytes", "Size", (int64_t)part->bytes);
        report_share(report, "share", "Share", (int64_t)part->bytes, data);
        report_end(report);
    }
}

static void report_references(struct report *report, const struct analysis_result *found)
{
    const uint64_t saving = found->data - found->zero - found->distinct;
    report_begin_table(report, "references", "Distinct blocks by their references");
    for (size_t i = 0; i < ANALYSIS_BUCKETS; i++) {
        if (found->references[i].blocks == 0)
            continue;
        report_begin_item(report);
        report_string(report, NULL, "References", figures_bucket_name(i).text);
        report_count(report, "least", NULL, bucket_least(i));
        report_count(report, "most", NULL, UINT64_C(1) << i);
        report_count(report, "blocks", "Blocks", found->references[i].blocks);
        report_size(report, "bytes_saved", "Saved", (int64_t)found->references[i].saving);
        report_end(report);
    }
    report_end(report);

    report_begin_table(report, "popular", "The most popular blocks");
    for (size_t i = 0; i < ANALYSIS_POPULAR; i++) {
        report_begin_item(report);
        report_share(report, "top", "Top", 1, found->popular[i].one_in);
        report_count(report, "blocks", "Blocks", found->popular[i].blocks);
        report_size(report, "bytes_saved", "Saved", (int64_t)found->popular[i].saving);
        report_share(report, "share", "Of the saving", (int64_t)found->popular[i].saving, saving);
        report_end(report);
    }
    report_end(report);
}

static void report_files(struct report *report, const struct file_figure *files, size_t count,
                         const char *key, const char *label)
{
    for (const struct file_figure *file = files; file < files + count; file++) {
        report_begin_item(report);
        report_count(report, "number", "No.", file->number);
        report_size(report, "bytes_scanned", "Data", (int64_t)file->data);
        report_size(report, key, label, (int64_t)file->bytes);
        report_string(report, "path", "File", file->name);
        report_end(report);
    }
}

static void report_pairs(struct report *report, const struct pair_figure *pairs, size_t count,
                         bool are_shifted)
{
    for (const struct pair_figure *pair = pairs; pair < pairs + count; pair++) {
        report_begin_item(report);
        report_size(report, "bytes", "In common", (int64_t)pair->bytes);
        report_string(report, "first", "File", pair->first);
        report_string(report, "second", "Other file", pair->second);
        if (are_shifted) {
            AUTO_FREE char *warning = figures_shift_warning(pair);
            report_count(report, "shift", NULL, pair->shift);
            report_string(report, "warning", NULL, warning);
        }
        report_end(report);
    }
}

void figures_report(struct report *report, const struct analysis_result *found)
{
    struct part parts[COMPOSITION_PARTS];
    report_size(report, "bytes_reclaimable", "Duplicate or zero, in 4 KiB blocks",
                (int64_t)(found->data - found->distinct));
    report_size(report, "bytes_distinct", "Distinct", (int64_t)found->distinct);
    report_size(report, "bytes_compressed", "Distinct, compressed", (int64_t)found->compressed);
    report_size(report, "compressed_error_bytes", found->compressed_error ? "Error of that" : NULL,
                (int64_t)found->compressed_error);

    figures_composition(found, parts);
    report_begin_table(report, "composition", "What the data is");
    report_parts(report, "Kind", parts, COMPOSITION_PARTS, found->data);
    report_end(report);
    figures_methods(found, parts);
    report_begin_table(report, "methods", "Saving by method");
    report_parts(report, "Method", parts, METHOD_PARTS, found->data);
    report_end(report);

    report_cuttings(report, "fixed_blocks", "Saving by fixed block size", found->fixed,
                    found->data);
    report_cuttings(report, "rabin_chunks", "Saving by average size of content-defined chunks",
                    found->rabin, found->data);
    report_references(report, found);

    report_begin_table(report, "growth", "Growth as files are added");
    report_files(report, found->growth, found->growth_count, "bytes_stored", "Stored");
    report_end(report);
    report_begin_table(report, "top_files", "Files that share the most");
    report_files(report, found->top_files, found->top_file_count, "bytes", "Also in others");
    report_end(report);
    report_begin_table(report, "top_pairs", "Pairs that share the most");
    report_pairs(report, found->pairs, found->pair_count, false);
    report_end(report);
    report_begin_table(report, "shifts", NULL);
    report_pairs(report, found->shifts, found->shift_count, true);
    report_end(report);
}
