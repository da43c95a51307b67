/* The table of an analysis's files, numbered from 0. It is kept in temporary files, so memory does
 * not grow with their number. */
#pragma once

#include "lib/base/util.h"

struct analysis_file {
    uint64_t data;
    uint64_t sector; /* start of a partition that is not 4 KiB aligned, or 0 */
    uint64_t name_offset, name_length;
};

struct analysis_files {
    int entries, names;
    uint64_t count, names_size;
};

#define ANALYSIS_FILES_INIT ((struct analysis_files){.entries = -1, .names = -1})

/* Creates the temporary files in `directory`. Needs analysis_files_close() even after a failure. */
int analysis_files_open(struct analysis_files *file_table, int directory);
void analysis_files_close(struct analysis_files *file_table);

/* Appends a file, and sets the entry's name fields. */
int analysis_files_add(struct analysis_files *file_table, struct analysis_file entry,
                       const char *name);

/* Reads a file's entry. Unless `name` is NULL it gets a copy of the name, which the caller
 * frees. */
int analysis_files_get(const struct analysis_files *file_table, uint64_t number,
                       struct analysis_file *entry, char **name);
