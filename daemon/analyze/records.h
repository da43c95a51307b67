/* What reading leaves for the steps that sum it up. */
#pragma once

#include "daemon/analyze/analysis.h"
#include "daemon/analyze/analysis_files.h"
#include "daemon/analyze/sums.h"

/* The low bits of a chunk's third word: its offset in a block. Its length is above them. */
#define PHASE_BITS 12

struct records {
    int directory;
    size_t memory; /* that each step may use besides */
    struct analysis_files file_table;
    struct sorter *blocks; /* hash, file, block; without zeros */
    struct sorter *chunks; /* hash, file, length and phase; of one average size */
    struct sorter *files;  /* digest, data, 0 */
};

/* The figures for each hash: composition, references, same offsets. Fills `per_file` (file, kind of
 * figure) and `per_pair` (file, later file) with bytes. */
enum file_sum {
    SUM_FIRST_SEEN,
    SUM_ALSO_ELSEWHERE
};
int sum_up_blocks(const struct records *records, struct sums *per_file, struct sums *per_pair,
                  struct analysis_result *found);

/* The figures that name files. */
int sum_up_files(const struct records *records, struct sums *per_file,
                 struct analysis_result *found);
int sum_up_pairs(const struct records *records, struct sums *per_pair,
                 struct analysis_result *found);
int sum_up_shifts(const struct records *records, struct analysis_result *found);
