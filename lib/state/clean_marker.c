#include "lib/state/clean_marker.h"

#include "lib/base/io.h"
#include "lib/fs/tree.h"
#include "lib/state/damaged_catalog.h"
#include "lib/state/intent.h"
#include "lib/state/members.h"
#include "lib/state/rescue.h"
#include "lib/state/schema.h"
#include "lib/state/state_files.h"
#include "lib/state/unshared.h"
#include "lib/state/volume.h"
#include "lib/state/warnings.h"

#include <inttypes.h>
#include <stdio.h>

#define CLEAN_MARKER_FILE "seal"
#define MARK_SUFFIX ".busy"
#define CHANGES_SUFFIX ".changes" MARK_SUFFIX

static struct record_format marker_format(void)
{
    return (struct record_format){"dedupsel", state_version()};
}

struct inventory {
    uint64_t digest;
    uint64_t bytes;
    bool is_inner;
    bool has_marks, has_changes;
};

static bool is_arena_name(const char *name)
{
    for (uint64_t id = FIRST_ARENA; is_arena(id); id++)
        if (strcmp(name, arena_name(id)) == 0)
            return true;
    return false;
}

/* These change independently of the catalog, and no verification reads them. */
static bool is_ignored(const char *name)
{
    static const char *const names[] = {
        CLEAN_MARKER_FILE, "locks",          MEMBERS_DIRECTORY,   WARNINGS_DIRECTORY,
        INTENT_DIRECTORY,  RESCUE_DIRECTORY, STATE_EXPLICIT_FILE, STATE_ORIGIN_FILE,
        VERIFICATION_FILE, UNSHARED_FILE,
    };
    for (size_t i = 0; i < ARRAY_SIZE(names); i++)
        if (strcmp(name, names[i]) == 0)
            return true;
    return strstr(name, MARK_SUFFIX);
}

static int add_to_inventory(int dir, const char *name, void *context)
{
    struct inventory *inventory = context;
    struct statx info;
    const bool is_mark =
        !inventory->is_inner && strstr(name, MARK_SUFFIX) && state_files_has_name("", name);
    inventory->has_changes |= is_mark && strstr(name, CHANGES_SUFFIX);
    inventory->has_marks |= is_mark;
    if (is_ignored(name))
        return 0;
    const int result = tree_stat(dir, name, &info);
    if (result < 0)
        return tree_is_gone(result) ? 0 : result;
    if (S_ISDIR(info.stx_mode) && !inventory->is_inner) {
        AUTO_CLOSE int inner = io_open_directory(dir, name, false);
        TRY(inner);
        inventory->is_inner = true;
        TRY(io_list(inner, add_to_inventory, inventory));
        inventory->is_inner = false;
        return 0;
    }
    uint8_t facts[20];
    uint8_t *at = put_fixed(facts, info.stx_size, 8);
    put_fixed(put_fixed(at, (uint64_t)info.stx_mtime.tv_sec, 8), info.stx_mtime.tv_nsec, 4);
    if (!strstr(name, DAMAGED_CATALOG_FILE)) /* the administrator may examine or delete it */
        inventory->digest += checksum(facts, sizeof(facts), checksum(name, strlen(name), 0));
    inventory->bytes +=
        is_arena_name(name) ? 0 : MIN(info.stx_blocks * 512, align_up(info.stx_size, 4 * KIB));
    return 0;
}

int clean_marker_save(int state)
{
    struct inventory inventory = {0};
    uint8_t body[8];
    TRY(io_list(state, add_to_inventory, &inventory));
    put_fixed(body, inventory.digest, sizeof(body));
    const struct record_format format = marker_format();
    return record_save(state, CLEAN_MARKER_FILE, &format, body, sizeof(body), false);
}

int clean_marker_begin_migration(int state)
{
    const struct record_format format = marker_format();
    return record_save(state, CLEAN_MARKER_FILE, &format, "", 0, true);
}

/* Returns 1 if the marker's digest is that of the files. */
static int matches_files(int state, struct inventory *inventory)
{
    CLEANUP(record_free) struct record record = {0};
    const struct record_format format = marker_format();
    const int result = record_load(state, CLEAN_MARKER_FILE, &format, &record);
    if (result < 0)
        return result == -ENOENT || result == ERROR_DAMAGED ? 0 : result;
    TRY(io_list(state, add_to_inventory, inventory));
    return get_fixed(&record.body, 8) == inventory->digest && !record.body.failed;
}

/* A full XFS allocates no inode, but changes the size of a sparse file. So a size of 1 for the
 * volume's lock file stands in for `ID.changes.busy`. */
static bool has_spare_mark(int state)
{
    struct statx info;
    return tree_stat(state, "locks/volume", &info) == 0 && info.stx_size > 0;
}

int clean_marker_is_valid(int state)
{
    struct inventory inventory = {0};
    const int matches = matches_files(state, &inventory);
    return matches <= 0 ? matches : !inventory.has_marks && !has_spare_mark(state);
}

bool clean_marker_is_migrating(int state)
{
    CLEANUP(record_free) struct record record = {0};
    const struct record_format format = marker_format();
    return record_load(state, CLEAN_MARKER_FILE, &format, &record) == 0 &&
           decoder_left(&record.body) == 0;
}

struct mark_name {
    char text[16 + sizeof(CHANGES_SUFFIX)];
};

static struct mark_name name_of(uint64_t host, const char *suffix)
{
    struct mark_name name;
    (void)snprintf(name.text, sizeof(name.text), "%016" PRIx64 "%s", host, suffix);
    return name;
}

int clean_marker_note_pass(int state, uint64_t host, bool is_running)
{
    if (!is_running)
        return io_remove(state, name_of(host, MARK_SUFFIX).text);
    AUTO_CLOSE int fd =
        io_open(state, name_of(host, MARK_SUFFIX).text, O_RDONLY | O_CREAT | O_EXCL);
    if (fd == -EEXIST) /* this host's last pass was killed; that must stay visible after this one */
        fd = io_open(state, "dead" MARK_SUFFIX, O_RDONLY | O_CREAT);
    return MIN(fd, 0);
}

/* Returns 1 if it has changed the spare mark. */
static int set_spare_mark(int state, bool is_set)
{
    if (has_spare_mark(state) == is_set)
        return 0;
    AUTO_CLOSE int locks = io_open_directory(state, "locks", false);
    TRY(locks);
    AUTO_CLOSE int fd = io_open(locks, "volume", O_RDWR);
    TRY(fd);
    TRY(io_truncate(fd, is_set));
    TRY(io_sync(fd));
    return 1;
}

static int make_changes_mark(int state, uint64_t host)
{
    AUTO_CLOSE int fd =
        io_open(state, name_of(host, CHANGES_SUFFIX).text, O_RDONLY | O_CREAT | O_EXCL);
    if (fd == -ENOSPC || fd == -EDQUOT)
        return set_spare_mark(state, true);
    TRY(fd);
    TRY(io_sync(state));
    return 1;
}

/* ENOSPC is ignored, or a full disk would keep us from freeing space. */
int clean_marker_note_changes(int state, uint64_t host)
{
    const int made = make_changes_mark(state, host);
    return made == -EEXIST || made == -ENOSPC || made == -EDQUOT ? 0 : made;
}

int clean_marker_forget_changes(int state, uint64_t host)
{
    const int removed = checked(unlinkat(state, name_of(host, CHANGES_SUFFIX).text, 0));
    const int result = removed == -ENOENT ? set_spare_mark(state, false) : removed;
    return MIN(result, 0);
}

int clean_marker_has_changes(int state)
{
    struct inventory inventory = {0};
    TRY(io_list(state, add_to_inventory, &inventory));
    return inventory.has_changes || has_spare_mark(state);
}

static int remove_mark(int dir, const char *name, void *context)
{
    (void)context;
    return strstr(name, MARK_SUFFIX) ? io_remove(dir, name) : 0;
}

/* A marker that is invalid by its digest stays, since its version keeps older releases out. */
int clean_marker_forget_passes(int state)
{
    const int matches = matches_files(state, &(struct inventory){0});
    TRY(matches > 0 ? io_remove(state, CLEAN_MARKER_FILE) : matches);
    TRY(set_spare_mark(state, false));
    return state_files_list(state, "", remove_mark, NULL);
}

int state_digest(int state, uint64_t *digest)
{
    struct inventory inventory = {0};
    TRY(io_list(state, add_to_inventory, &inventory));
    *digest = inventory.digest;
    return 0;
}

int state_size(int state, uint64_t *bytes)
{
    struct inventory inventory = {0};
    TRY(io_list(state, add_to_inventory, &inventory));
    *bytes = inventory.bytes;
    return 0;
}
