#include "monitor/listing.h"

#include "lib/base/priority.h"

#include <dirent.h>
#include <sys/mman.h>

/* A directory's stamps are loaded into this part of the memory for sorting. Entries whose stamps do
 * not fit cost a query each. */
#define KNOWN_DIVISOR 2
#define KNOWN_MIN ((size_t)4096)
#define KNOWN_MAX ((size_t)1 << 22)
#define STEP_ENTRIES 256

struct listing {
    struct scan_ctx *ctx;
    const struct directory *directory;
    /* The directory's stamps in the catalog, sorted. An entry that has one of them is unchanged, so
     * an unchanged directory costs one query. */
    uint64_t *known;
    bool *seen;
    size_t known_count, known_capacity;
    size_t seen_count;
    bool has_subdirectories;
    struct file_row rows[STEP_ENTRIES]; /* see listing_lose_missing() */
    _Alignas(struct dirent64) char buffer[32 * KIB];
};

struct listing *listing_new(struct scan_ctx *ctx, size_t memory)
{
    const size_t stamp_size = sizeof(uint64_t) + sizeof(bool);
    const size_t capacity = MIN(MAX(memory / KNOWN_DIVISOR / stamp_size, KNOWN_MIN), KNOWN_MAX);
    struct listing *listing = malloc(sizeof(*listing));
    /* Unlike free(), munmap() always gives the pages back to the kernel. */
    uint64_t *known = listing ? mmap(NULL, capacity * stamp_size, PROT_READ | PROT_WRITE,
                                     MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0)
                              : MAP_FAILED;
    if (known == MAP_FAILED) {
        free(listing);
        return NULL;
    }
    listing->ctx = ctx;
    listing->known = known;
    listing->seen = (bool *)(known + capacity);
    listing->known_capacity = capacity;
    return listing;
}

void listing_free(struct listing *listing)
{
    munmap(listing->known, listing->known_capacity * (sizeof(uint64_t) + sizeof(bool)));
    free(listing);
}

int listing_note(struct listing *listing, const struct directory *directory, const char *name,
                 struct file_row *row)
{
    struct dir_entry entry;
    listing->directory = directory;
    const int kept = dir_entry_examine(listing->ctx, listing->directory, name, &entry);
    TRY(kept);
    TRY(dir_entry_count(listing->ctx, directory, &entry, kept));
    return kept ? dir_entry_record(listing->ctx, directory, &entry, row) : 0;
}

static int load_known(struct listing *listing)
{
    const int count = files_list_stamps(listing->ctx->volume->catalog, listing->directory->id,
                                        listing->known, listing->known_capacity);
    TRY(count);
    listing->known_count = (size_t)count;
    listing->seen_count = 0;
    memset(listing->seen, 0, listing->known_count * sizeof(*listing->seen));
    return 0;
}

static bool *seen_mark(struct listing *listing, uint64_t stamp)
{
    const uint64_t *known =
        bsearch(&stamp, listing->known, listing->known_count, sizeof(stamp), compare_u64);
    return known ? &listing->seen[known - listing->known] : NULL;
}

static int visit(struct listing *listing, const struct dirent64 *dirent)
{
    const char *name = dirent->d_name;
    if ((dirent->d_type != DT_REG && dirent->d_type != DT_DIR && dirent->d_type != DT_UNKNOWN) ||
        strcmp(name, ".") == 0 || strcmp(name, "..") == 0)
        return 0;
    struct dir_entry entry;
    const int kept = dir_entry_examine(listing->ctx, listing->directory, name, &entry);
    TRY(kept);
    TRY(dir_entry_count(listing->ctx, listing->directory, &entry, kept));
    if (!kept)
        return 0;
    listing->has_subdirectories |= S_ISDIR(entry.info.stx_mode);
    bool *seen = seen_mark(listing, stamp_in_domain(entry.stamps.stamp, entry.domain));
    if (!seen) {
        struct file_row row;
        TRY(dir_entry_record(listing->ctx, listing->directory, &entry, &row));
        return 0;
    }
    listing->seen_count += !*seen;
    *seen = true;
    return 0;
}

static int report_progress(struct listing *listing)
{
    return task_step(listing->ctx->task, listing->ctx->task->stats.files_scanned, 0);
}

/* Returns 1 if the whole directory was read. getdents64(2), and the lookup of an uncached name,
 * hold the directory's inode lock while they wait for the disk. So they do not run at idle
 * priority. */
static int visit_all(struct listing *listing, struct listing_position *position)
{
    PRIORITY_BOOST(BOOST_CPU_AND_IO);
    if (position->place && lseek(listing->directory->fd, (off_t)position->place, SEEK_SET) < 0)
        return 0;
    for (size_t visited = 1;;) {
        const int size =
            checked(getdents64(listing->directory->fd, listing->buffer, sizeof(listing->buffer)));
        if (size < 0)
            task_skip(listing->ctx->task, skip_for_error(size), listing->directory->path, size);
        if (size <= 0)
            return size == 0;
        for (int at = 0; at < size; visited++) {
            const struct dirent64 *dirent = (const void *)(listing->buffer + at);
            TRY(visit(listing, dirent));
            position->place = (uint64_t)dirent->d_off;
            if (visited % STEP_ENTRIES == 0)
                TRY(report_progress(listing));
            at += dirent->d_reclen;
        }
    }
}

static int lose_if_missing(struct listing *listing, const struct file_row *row)
{
    struct dir_entry entry;
    const int kept = dir_entry_examine(listing->ctx, listing->directory, row->name, &entry);
    TRY(kept);
    if (kept && entry.info.stx_ino == row->inode && entry.subvolume == row->subvolume)
        return 0;
    /* The directory is still there, and may be served through the mount that covers it. */
    if (entry.skip == SKIP_OTHER_MOUNT && row->flags & FILE_DIRECTORY)
        return 0;
    return files_lose(listing->ctx->volume->catalog, row->id);
}

/* With `may_be_gone` NULL, checks the rows whose stamps visit_all() has not seen. task_step() may
 * commit, after which another host can change the rows. So it is called only between batches. */
static int lose_missing(struct listing *listing, struct listing_position *position,
                        bool (*may_be_gone)(const char *name, const void *context),
                        const void *context)
{
    struct catalog *catalog = listing->ctx->volume->catalog;
    struct file_row last = {
        .parent = listing->directory->id, .stamps.stamp = position->place, .id = position->id};
    int count;
    while ((count = files_list_in(catalog, &last, listing->rows, STEP_ENTRIES)) > 0) {
        for (const struct file_row *row = listing->rows; row < listing->rows + count; row++) {
            const bool *seen =
                may_be_gone ? NULL
                            : seen_mark(listing, stamp_in_domain(row->stamps.stamp, row->domain));
            if (may_be_gone ? may_be_gone(row->name, context) : !seen || !*seen)
                TRY(lose_if_missing(listing, row));
        }
        last = listing->rows[count - 1];
        position->place = stamp_in_domain(last.stamps.stamp, last.domain);
        position->id = last.id;
        TRY(report_progress(listing));
    }
    return count;
}

int listing_lose_missing(struct listing *listing, const struct directory *directory,
                         bool (*may_be_gone)(const char *name, const void *context),
                         const void *context)
{
    listing->directory = directory;
    return lose_missing(listing, &(struct listing_position){0}, may_be_gone, context);
}

/* A listing that is resumed does not know what was seen before, and so checks every row. */
int listing_update(struct listing *listing, const struct directory *directory,
                   struct listing_position *position)
{
    const bool is_resumed = position->stage != LISTING_ENTRIES || position->place != 0;
    listing->directory = directory;
    listing->has_subdirectories = is_resumed;
    listing->known_count = 0;
    if (position->stage == LISTING_DONE)
        return 1;
    if (position->stage == LISTING_ENTRIES) {
        TRY(is_resumed ? 0 : load_known(listing));
        const int is_complete = visit_all(listing, position);
        TRY(is_complete);
        const bool may_lack_some = is_resumed || listing->seen_count < listing->known_count ||
                                   listing->known_count == listing->known_capacity;
        *position = (struct listing_position){.stage = is_complete && may_lack_some ? LISTING_ROWS
                                                                                    : LISTING_DONE};
    }
    if (position->stage == LISTING_ROWS)
        TRY(lose_missing(listing, position, NULL, NULL));
    position->stage = LISTING_DONE;
    TRY(report_progress(listing));
    return listing->has_subdirectories;
}
