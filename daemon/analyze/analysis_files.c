#include "daemon/analyze/analysis_files.h"

#include "lib/base/io.h"

int analysis_files_open(struct analysis_files *file_table, int directory)
{
    TRY(file_table->entries = io_temporary(directory));
    file_table->names = io_temporary(directory);
    return MIN(file_table->names, 0);
}

void analysis_files_close(struct analysis_files *file_table)
{
    close_fd(&file_table->entries);
    close_fd(&file_table->names);
}

int analysis_files_add(struct analysis_files *file_table, struct analysis_file entry,
                       const char *name)
{
    entry.name_offset = file_table->names_size;
    entry.name_length = strlen(name);
    TRY(io_write(file_table->names, name, entry.name_length, entry.name_offset));
    file_table->names_size += entry.name_length;
    return io_write(file_table->entries, &entry, sizeof(entry),
                    file_table->count++ * sizeof(entry));
}

int analysis_files_get(const struct analysis_files *file_table, uint64_t number,
                       struct analysis_file *entry, char **name)
{
    TRY(io_read(file_table->entries, entry, sizeof(*entry), number * sizeof(*entry)));
    if (!name)
        return 0;
    *name = calloc(entry->name_length + 1, 1);
    return *name ? io_read(file_table->names, *name, entry->name_length, entry->name_offset)
                 : -ENOMEM;
}
