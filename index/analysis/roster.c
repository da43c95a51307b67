#include "index/analysis/roster.h"

#include "lib/base/io.h"

int roster_open(struct roster *roster, int directory)
{
    TRY(roster->entries = io_temporary(directory));
    roster->names = io_temporary(directory);
    return MIN(roster->names, 0);
}

void roster_close(struct roster *roster)
{
    close_fd(&roster->entries);
    close_fd(&roster->names);
}

int roster_add(struct roster *roster, struct roster_entry entry, const char *name)
{
    entry.name_offset = roster->names_size;
    entry.name_length = strlen(name);
    TRY(io_write(roster->names, name, entry.name_length, entry.name_offset));
    roster->names_size += entry.name_length;
    return io_write(roster->entries, &entry, sizeof(entry), roster->count++ * sizeof(entry));
}

int roster_get(const struct roster *roster, uint64_t number, struct roster_entry *entry,
               char **name)
{
    TRY(io_read(roster->entries, entry, sizeof(*entry), number * sizeof(*entry)));
    if (!name)
        return 0;
    *name = calloc(entry->name_length + 1, 1);
    return *name ? io_read(roster->names, *name, entry->name_length, entry->name_offset) : -ENOMEM;
}
