/* The sorted records that reading produces, and the steps that compute the result from them. */
#pragma once

#include "daemon/analyze/analysis.h"
#include "daemon/analyze/analysis_files.h"
#include "daemon/analyze/sums.h"

/* The third word of a chunk's record is its length, shifted left by this, plus its offset modulo
 * the block size. */
#define BLOCK_OFFSET_BITS 12

struct analysis_records {
    int directory;
    size_t memory; /* that each step may allocate in addition */
    struct analysis_files file_table;
    struct sorter *blocks; /* (hash, file, block number); zero blocks are left out */
    struct sorter *chunks; /* (hash, file, length and offset); 8 KiB chunks only */
    struct sorter *files;  /* (digest of the file, bytes of data, 0) */
};

/* The second word of a key in `per_file`. */
enum file_sum {
    SUM_FIRST_SEEN,     /* distinct bytes that no earlier file has */
    SUM_ALSO_ELSEWHERE, /* bytes that another file has too */
};

/* Computes the composition, the reference counts and the saving at equal offsets. Adds bytes to
 * `per_file`, keyed (file, enum file_sum), and to `per_pair`, keyed (file, later file). */
int sum_up_blocks(const struct analysis_records *records, struct sums *per_file,
                  struct sums *per_pair, struct analysis_result *result);

/* Compute the figures that name files: growth, top files, top pairs and shifted pairs. */
int sum_up_files(const struct analysis_records *records, struct sums *per_file,
                 struct analysis_result *result);
int sum_up_pairs(const struct analysis_records *records, struct sums *per_pair,
                 struct analysis_result *result);
int sum_up_shifts(const struct analysis_records *records, struct analysis_result *result);
