/* Where duplication comes from: what one reading of some files tells, in fixed memory.
 *
 * Data is counted in allocated blocks of 4 KiB, whatever is shared already. Figures for that block
 * size are exact. The others are exact while their distinct blocks fit in memory, and then come
 * from a sample. */
#pragma once

#include "lib/base/util.h"

#define ANALYSIS_BLOCK (4 * KIB)

/* Sizes are the powers of two from the least to that of a window. */
#define ANALYSIS_SIZE_MIN UINT64_C(512)
#define ANALYSIS_SIZES 12
#define ANALYSIS_WINDOW MIB

#define ANALYSIS_GROWTH_MAX 100
#define ANALYSIS_TOP_MAX 10
#define ANALYSIS_BUCKETS 64
#define ANALYSIS_POPULAR 3

/* The data, cut one way. */
struct cutting {
    uint64_t size;
    uint64_t pieces; /* that are not zeros */
    uint64_t stored; /* bytes of the distinct ones */
    uint64_t error;  /* of that, at 95%; 0 if it is exact */
    uint64_t index;  /* what an index of the pieces would take */
};

struct file_figure {
    char *name;
    uint64_t number; /* from 1, in the order in which they were added */
    uint64_t data;
    uint64_t bytes;
};

struct pair_figure {
    char *first, *second;
    uint64_t bytes;
    uint64_t shift; /* of the second against the first, modulo a block */
    char *culprit;  /* whichever has a partition that starts inside a block, or NULL */
    uint64_t sector;
};

struct analysis_result {
    uint64_t files, data;
    struct cutting fixed[ANALYSIS_SIZES], rabin[ANALYSIS_SIZES];

    /* These add up to `data`. */
    uint64_t unique, zero, within_files, between_files, both;

    uint64_t distinct;                     /* bytes */
    uint64_t compressed, compressed_error; /* the same, each block by itself */
    uint64_t whole_file_saving, same_offset_saving;

    struct file_figure growth[ANALYSIS_GROWTH_MAX]; /* data and distinct bytes up to that file */
    struct file_figure top_files[ANALYSIS_TOP_MAX]; /* bytes that another file has too */
    struct pair_figure pairs[ANALYSIS_TOP_MAX];     /* distinct bytes that both have */
    struct pair_figure shifts[ANALYSIS_TOP_MAX];    /* bytes that would match after the shift */
    size_t growth_count, top_file_count, pair_count, shift_count;

    /* Bucket n has the distinct blocks with more than 2^(n-1) references, up to 2^n. */
    struct {
        uint64_t blocks, saving;
    } references[ANALYSIS_BUCKETS];
    struct {
        uint64_t one_in, blocks, saving;
    } popular[ANALYSIS_POPULAR];
};

/* What a cutting saves, net of its index. */
static inline int64_t cutting_saving(const struct cutting *cutting, uint64_t data)
{
    return (int64_t)data - (int64_t)(cutting->stored + cutting->index);
}

/* A part of a file that has data, at a multiple of ANALYSIS_WINDOW. Holes in it are zeros. */
struct analysis_window {
    uint64_t offset;
    size_t length; /* less than a window only at the end of the file */
    bool is_allocated[ANALYSIS_WINDOW / ANALYSIS_BLOCK];
    uint8_t bytes[ANALYSIS_WINDOW];
};

struct analysis;

/* Temporary files go into `directory`. */
int analysis_new(int directory, size_t memory, struct analysis **made);
void analysis_free(struct analysis *analysis);
DEFINE_CLEANUP(struct analysis *, analysis_free)

/* Adds the windows of a file in order, and then ends it. */
int analysis_add_window(struct analysis *analysis, const struct analysis_window *window);
int analysis_end_file(struct analysis *analysis, const char *name, uint64_t size);

/* Once, after the last file. `found` starts as all zero, and needs freeing even after a failure. */
int analysis_finish(struct analysis *analysis, struct analysis_result *found);
void analysis_result_free(struct analysis_result *found);
