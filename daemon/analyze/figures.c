#include "daemon/analyze/figures.h"

#include <inttypes.h>

void figures_composition(const struct analysis_result *result, struct part parts[COMPOSITION_PARTS])
{
    parts[0] = (struct part){"unique", "Unique", result->unique};
    parts[1] = (struct part){"zero", "Zeros", result->zero};
    parts[2] = (struct part){"within_file", "Repeated within a file", result->within_files};
    parts[3] = (struct part){"between_files", "Repeated between files", result->between_files};
    parts[4] = (struct part){"both", "Repeated in both ways", result->both};
}

void figures_methods(const struct analysis_result *result, struct part parts[METHOD_PARTS])
{
    parts[0] = (struct part){"whole_file", "Whole files", result->whole_file_saving};
    parts[1] =
        (struct part){"same_offset", "Same offset, as linked clones", result->same_offset_saving};
    parts[2] = (struct part){"blocks", "4 KiB blocks, as dedupd", result->data - result->distinct};
    parts[3] = (struct part){"blocks_compressed", "4 KiB blocks, compressed",
                             result->data - result->compressed};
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
    if (shift->misaligned && asprintf(&cause, "%s has a partition at sector %" PRIu64 ". ",
                                      shift->misaligned, shift->sector) < 0)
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

static void report_chunkings(struct report *report, const char *key, const char *label,
                             const struct chunking *chunkings, uint64_t data)
{
    report_begin_table(report, key, label);
    for (const struct chunking *chunking = chunkings; chunking < chunkings + ANALYSIS_SIZES;
         chunking++) {
        report_begin_item(report);
        report_size(report, "size", "Size", (int64_t)chunking->size);
        report_count(report, "pieces", "Pieces", chunking->pieces);
        report_size(report, "bytes_stored", "Stored", (int64_t)chunking->stored);
        report_size(report, "index_bytes", "Index", (int64_t)chunking->index);
        report_size(report, "bytes_saved", "Saved, net", chunking_saving(chunking, data));
        report_fraction(report, "share", "Share", chunking_saving(chunking, data), data);
        report_size(report, "error_bytes", "Error", (int64_t)chunking->error);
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
        report_fraction(report, "share", "Share", (int64_t)part->bytes, data);
        report_end(report);
    }
}

static void report_references(struct report *report, const struct analysis_result *result)
{
    const uint64_t saving = result->data - result->zero - result->distinct;
    report_begin_table(report, "references", "Distinct blocks by their references");
    for (size_t i = 0; i < ANALYSIS_BUCKETS; i++) {
        if (result->references[i].blocks == 0)
            continue;
        report_begin_item(report);
        report_string(report, NULL, "References", figures_bucket_name(i).text);
        report_count(report, "least", NULL, bucket_least(i));
        report_count(report, "most", NULL, UINT64_C(1) << i);
        report_count(report, "blocks", "Blocks", result->references[i].blocks);
        report_size(report, "bytes_saved", "Saved", (int64_t)result->references[i].saving);
        report_end(report);
    }
    report_end(report);

    report_begin_table(report, "popular", "The most popular blocks");
    for (size_t i = 0; i < ANALYSIS_POPULAR; i++) {
        report_begin_item(report);
        report_fraction(report, "top", "Top", 1, result->popular[i].one_in);
        report_count(report, "blocks", "Blocks", result->popular[i].blocks);
        report_size(report, "bytes_saved", "Saved", (int64_t)result->popular[i].saving);
        report_fraction(report, "share", "Of the saving", (int64_t)result->popular[i].saving,
                        saving);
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

void figures_report(struct report *report, const struct analysis_result *result)
{
    struct part parts[COMPOSITION_PARTS];
    report_size(report, "bytes_reclaimable", "Duplicate or zero, in 4 KiB blocks",
                (int64_t)(result->data - result->distinct));
    report_size(report, "bytes_distinct", "Distinct", (int64_t)result->distinct);
    report_size(report, "bytes_compressed", "Distinct, compressed", (int64_t)result->compressed);
    report_size(report, "compressed_error_bytes", result->compressed_error ? "Error of that" : NULL,
                (int64_t)result->compressed_error);

    figures_composition(result, parts);
    report_begin_table(report, "composition", "What the data is");
    report_parts(report, "Kind", parts, COMPOSITION_PARTS, result->data);
    report_end(report);
    figures_methods(result, parts);
    report_begin_table(report, "methods", "Saving by method");
    report_parts(report, "Method", parts, METHOD_PARTS, result->data);
    report_end(report);

    report_chunkings(report, "fixed_blocks", "Saving by fixed block size", result->fixed,
                     result->data);
    report_chunkings(report, "rabin_chunks", "Saving by average size of content-defined chunks",
                     result->rabin, result->data);
    report_references(report, result);

    report_begin_table(report, "growth", "Growth as files are added");
    report_files(report, result->growth, result->growth_count, "bytes_stored", "Stored");
    report_end(report);
    report_begin_table(report, "top_files", "Files that share the most");
    report_files(report, result->top_files, result->top_file_count, "bytes", "Also in others");
    report_end(report);
    report_begin_table(report, "top_pairs", "Pairs that share the most");
    report_pairs(report, result->pairs, result->pair_count, false);
    report_end(report);
    report_begin_table(report, "shifts", NULL);
    report_pairs(report, result->shifts, result->shift_count, true);
    report_end(report);
}
