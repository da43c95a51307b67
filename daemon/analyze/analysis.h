/* `dedupctl analyze`: measures the duplication in a set of files, in one reading and in bounded
 * memory. dedupd-analysis(7) defines each figure.
 *
 * Data is counted in allocated blocks of 4 KiB, whether reflinked already or not. Figures for that
 * block size are exact. The others are exact while their distinct hashes fit in memory, and come
 * from a sample beyond that. */
#pragma once

#include "lib/base/util.h"

#define ANALYSIS_BLOCK (4 * KIB)

/* The block sizes that are compared: the powers of two from ANALYSIS_SIZE_MIN to
 * ANALYSIS_WINDOW. */
#define ANALYSIS_SIZE_MIN UINT64_C(512)
#define ANALYSIS_SIZES 12
#define ANALYSIS_WINDOW MIB

#define ANALYSIS_GROWTH_MAX 100
#define ANALYSIS_TOP_MAX 10
#define ANALYSIS_BUCKETS 64
#define ANALYSIS_POPULAR 3

/* The result of cutting the data into fixed blocks, or content-defined chunks, of one size. */
struct chunking {
    uint64_t size;
    uint64_t pieces; /* blocks or chunks that are not all zeros */
    uint64_t stored; /* bytes of the distinct ones */
    uint64_t error;  /* of `stored`, at 95% confidence; 0 if it is exact */
    uint64_t index;  /* bytes that an index of the pieces would take */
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
    uint64_t shift;   /* of the second against the first, modulo a block */
    char *misaligned; /* `first` or `second`, if its partition is not 4 KiB aligned */
    uint64_t sector;  /* where that partition starts */
};

struct analysis_result {
    uint64_t files, data;
    struct chunking fixed[ANALYSIS_SIZES], rabin[ANALYSIS_SIZES];

    /* These add up to `data`. */
    uint64_t unique, zero, within_files, between_files, both;

    uint64_t distinct;                     /* bytes */
    uint64_t compressed, compressed_error; /* distinct bytes, each block compressed alone */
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

/* The bytes that a chunking saves, net of its index. */
static inline int64_t chunking_saving(const struct chunking *chunking, uint64_t data)
{
    return (int64_t)data - (int64_t)(chunking->stored + chunking->index);
}

/* A range of a file that has some data and starts at a multiple of ANALYSIS_WINDOW. Holes in it
 * read as zeros. */
struct analysis_window {
    uint64_t offset;
    size_t length; /* less than a window only at the end of the file */
    bool is_allocated[ANALYSIS_WINDOW / ANALYSIS_BLOCK];
    uint8_t bytes[ANALYSIS_WINDOW];
};

struct analysis;

/* Borrows `directory`, for temporary files. `memory` bounds the samplers and sorters. */
int analysis_new(int directory, size_t memory, struct analysis **made);
void analysis_free(struct analysis *analysis);
DEFINE_CLEANUP(struct analysis *, analysis_free)

/* Add the windows of a file in offset order, and then end the file. */
int analysis_add_window(struct analysis *analysis, const struct analysis_window *window);
int analysis_end_file(struct analysis *analysis, const char *name, uint64_t size);

/* Call once, after the last file. `result` starts as all zero, and needs analysis_result_free()
 * even after a failure. */
int analysis_finish(struct analysis *analysis, struct analysis_result *result);
void analysis_result_free(struct analysis_result *result);
