#include "lib/state/state_files.h"

#include "lib/base/io.h"
#include "lib/fs/tree.h"

#include <string.h>

/* In a pattern, X is one hexadecimal digit, * is one or more, and # is a decimal number. */
#define ID "XXXXXXXXXXXXXXXX"
#define UUID "XXXXXXXX-XXXX-XXXX-XXXX-XXXXXXXXXXXX"
#define SHARD "XXXXXXXXXXXXXX-#.shard"
#define NAMES(...) ((const char *const[]){__VA_ARGS__, NULL})

/* A name stays here when a later format drops it. */
static const struct part {
    const char *name;
    const char *const *patterns;
} parts[] = {
    {"", NAMES("volume", "catalog.db", "catalog.db-journal", "catalog.damaged.db",
               "catalog.damaged.db-journal", "arena", "arena-nocow", "summary", "seal",
               "verification", "verification.#", "ranking-*", "ranking-*.#", "unshared", "origin",
               "explicit", "CACHEDIR.TAG", "#.staged", "dead.busy", (ID ".busy"),
               (ID ".changes.busy"), (ID IO_SCRATCH_SUFFIX))},
    {"logs", NAMES("#.log", "#.batch", "#.batch.#", "relog", "relog.#")},
    {"index", NAMES((SHARD), (ID ".run"))},
    {"locks", NAMES("volume", "catalog", "reservations", ("host-" ID), ("queue-" ID), (SHARD))},
    {"hosts", NAMES(ID)},
    {"warnings", NAMES(ID)},
    {"intents", NAMES((UUID), (UUID ".target"))},
    {"rescued", NAMES((UUID "-#.data"), (UUID "-#.txt"), (UUID "-#.range"))},
};

static bool matches(const char *pattern, const char *name)
{
    for (; *pattern; pattern++) {
        const size_t hex = strspn(name, "0123456789abcdef");
        const size_t length = *pattern == '#'   ? strspn(name, "0123456789")
                              : *pattern == '*' ? hex
                              : *pattern == 'X' ? hex > 0
                                                : *pattern == *name;
        if (length == 0)
            return false;
        name += length;
    }
    return !*name;
}

static const struct part *find_part(const char *name)
{
    for (size_t i = 0; i < ARRAY_SIZE(parts); i++)
        if (strcmp(name, parts[i].name) == 0)
            return &parts[i];
    return NULL;
}

bool state_files_has_name(const char *part, const char *name)
{
    const struct part *found = find_part(part);
    for (size_t i = 0; found && found->patterns[i]; i++)
        if (matches(found->patterns[i], name))
            return true;
    return matches(UUID IO_SCRATCH_SUFFIX, name); /* of io_replace() */
}

struct filter {
    const char *part;
    int (*visit)(int dir, const char *name, void *context);
    void *context;
};

static int visit_if_named(int dir, const char *name, void *context)
{
    const struct filter *filter = context;
    return state_files_has_name(filter->part, name) ? filter->visit(dir, name, filter->context) : 0;
}

int state_files_list(int dir, const char *part,
                     int (*visit)(int dir, const char *name, void *context), void *context)
{
    return io_list(dir, visit_if_named, &(struct filter){part, visit, context});
}

static int remove_file(int dir, const char *name, void *context)
{
    (void)context;
    return io_remove(dir, name);
}

int state_files_clear(int dir, const char *part)
{
    return state_files_list(dir, part, remove_file, NULL);
}

struct traversal {
    const char *part;
    uint32_t owner;
    int (*visit)(const struct state_entry *entry, void *context);
    void *context;
};

static int visit_entry(int dir, const char *name, void *context);

/* The owner of the state could rename a directory of somebody else to that name at any moment. */
static int visit_part(struct traversal traversal, struct state_entry *entry)
{
    AUTO_CLOSE int part = tree_open_directory(entry->dir, entry->name);
    if (part < 0)
        return tree_is_gone(part) || part == -EACCES ? 0 : part;
    TRY(tree_stat(part, "", &entry->info));
    entry->is_ours = entry->info.stx_uid == traversal.owner;
    traversal.part = entry->name;
    return entry->is_ours ? io_list(part, visit_entry, &traversal) : 0;
}

static int visit_entry(int dir, const char *name, void *context)
{
    const struct traversal *traversal = context;
    struct state_entry entry = {.dir = dir, .part = traversal->part, .name = name};
    const int result = tree_stat(dir, name, &entry.info);
    if (result < 0)
        return result == -ENOENT ? 0 : result;
    if (!S_ISDIR(entry.info.stx_mode))
        entry.is_ours = !is_mount_root(&entry.info) && state_files_has_name(entry.part, name);
    else if (!*entry.part && find_part(name))
        TRY(visit_part(*traversal, &entry));
    return traversal->visit(&entry, traversal->context);
}

int state_files_each(int state, int (*visit)(const struct state_entry *entry, void *context),
                     void *context)
{
    struct statx info;
    TRY(tree_stat(state, "", &info));
    return io_list(state, visit_entry, &(struct traversal){"", info.stx_uid, visit, context});
}
