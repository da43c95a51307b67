/* The files of an analysis, by their number from 0. They are kept on disk. */
#pragma once

#include "lib/base/util.h"

struct analysis_file {
    uint64_t data;
    uint64_t sector; /* the first of a partition that starts inside a block, or 0 */
    uint64_t name_offset, name_length;
};

struct analysis_files {
    int entries, names;
    uint64_t count, names_size;
};

#define ANALYSIS_FILES_INIT ((struct analysis_files){.entries = -1, .names = -1})

int analysis_files_open(struct analysis_files *file_table, int directory);
void analysis_files_close(struct analysis_files *file_table);

int analysis_files_add(struct analysis_files *file_table, struct analysis_file entry,
                       const char *name);

/* `name`, which the caller frees, may be NULL. */
int analysis_files_get(const struct analysis_files *file_table, uint64_t number,
                       struct analysis_file *entry, char **name);
