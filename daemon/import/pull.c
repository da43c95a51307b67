/* First the manifest is gone through, window by window, to find the units that the destination has
 * or can clone. Then the others are fetched, in any order. */
#include "daemon/import/pull.h"

#include "daemon/store/downloader.h"
#include "index/import/self_clones.h"
#include "lib/base/io.h"
#include "lib/base/log.h"
#include "lib/fs/cache.h"
#include "lib/state/blocklist.h"
#include "monitor/admit.h"

#define WINDOW_BLOCKS ((size_t)4096)
#define WINDOW_UNITS ((size_t)1024)

/* So much is written before it is sent on its way to the disk, and before the disk's own cache is
 * flushed. That happens while other threads go on, and leaves little for the last sync. */
#define SEND_SIZE (4 * MIB)
#define SYNC_SIZE (64 * MIB)

struct pulling {
    struct destination *destination;
    struct pull *pull;
    struct downloader *downloader;
    struct sha256 *sha;
    bool has_data; /* from before */
    bool uses_index;
    uint64_t references_max; /* to one unit; 0 if it cannot be cloned */
    pthread_mutex_t mutex;   /* for the echoes */
    atomic_uint_least64_t delivered;

    uint64_t first; /* the window's first block */
    size_t count;
    struct window_unit {
        struct unit unit;
        uint64_t position;
        bool is_there;
    } units[WINDOW_UNITS];
    uint64_t entries[WINDOW_BLOCKS]; /* for the spool */
    uint64_t wanted[WINDOW_BLOCKS];  /* the hashes to clone */
    struct fate fates[WINDOW_BLOCKS];
    uint8_t data[UNIT_SIZE_MAX];
};

static void pulling_free(struct pulling *pulling)
{
    downloader_free(pulling->downloader);
    sha256_free(pulling->sha);
    free(pulling);
}
DEFINE_CLEANUP(struct pulling *, pulling_free)

/* Returns 1 if the destination has the unit. */
static int has_unit(struct pulling *pulling, const struct unit *unit)
{
    if (io_read(pulling->destination->tempfile.fd, pulling->data, unit->size, unit->offset) < 0)
        return 0;
    return unit_matches(unit, pulling->data, pulling->sha);
}

static size_t index_of(const struct pulling *pulling, const struct unit *unit)
{
    return unit->offset / STORE_BLOCK - pulling->first;
}

static int find_resumed(struct pulling *pulling, struct window_unit *item)
{
    uint64_t start = item->unit.offset;
    uint64_t end;
    const int fd = pulling->destination->tempfile.fd;
    const bool may_have =
        pulling->pull->is_device ||
        (io_find_data(fd, start, STORE_BLOCK, &start, &end) > 0 && start == item->unit.offset);
    const int is_there = may_have ? has_unit(pulling, &item->unit) : 0;
    item->is_there = is_there > 0;
    pulling->pull->bytes_resumed += item->is_there ? item->unit.size : 0;
    return MIN(is_there, 0);
}

static int clone_window(struct pulling *pulling, size_t blocks)
{
    struct destination *destination = pulling->destination;
    memset(pulling->entries, 0, blocks * sizeof(*pulling->entries));
    memset(pulling->wanted, 0, blocks * sizeof(*pulling->wanted));
    for (const struct window_unit *item = pulling->units; item < pulling->units + pulling->count;
         item++) {
        const size_t first = index_of(pulling, &item->unit);
        for (size_t i = 0; i < unit_blocks(&item->unit); i++) {
            pulling->entries[first + i] = hash_of_digest(
                &destination->method, destination->nocow_class, item->unit.digests[i]);
            if (!item->is_there && i < item->unit.size / STORE_BLOCK)
                pulling->wanted[first + i] = pulling->entries[first + i];
        }
    }
    TRY(destination_clone(destination, pulling->first, pulling->wanted, blocks, pulling->fates));
    for (size_t start = 0, end; start < blocks; start = end + 1) {
        for (end = start; end < blocks && pulling->fates[end].kind == FATE_CLONED; end++)
            pulling->entries[end] |= ENTRY_MATCHED;
        cache_prefetch(destination->tempfile.fd, (pulling->first + start) * STORE_BLOCK,
                       (end - start) * STORE_BLOCK);
    }
    return spool_write(destination->spool, pulling->first, pulling->entries, blocks);
}

/* A unit that is not proved to be there is wanted, with a bit for each block that was cloned. */
static int settle_unit(struct pulling *pulling, const struct window_unit *item)
{
    const struct unit *unit = &item->unit;
    uint32_t cloned = 0;
    for (size_t i = 0; pulling->uses_index && i < unit_blocks(unit); i++)
        cloned |= (uint32_t)(pulling->fates[index_of(pulling, unit) + i].kind == FATE_CLONED) << i;
    const int is_there =
        (size_t)__builtin_popcount(cloned) == unit_blocks(unit) ? has_unit(pulling, unit) : 0;
    if (is_there > 0)
        pulling->destination->bytes_cloned += unit->size;
    return is_there == 0 ? downloader_want(pulling->downloader, unit, item->position, cloned)
                         : MIN(is_there, 0);
}

static int survey_window(struct pulling *pulling)
{
    struct window_unit *end = pulling->units + pulling->count;
    if (pulling->count == 0)
        return 0;
    const struct unit *last = &end[-1].unit;
    for (struct window_unit *item = pulling->units; pulling->has_data && item < end; item++)
        TRY(find_resumed(pulling, item));
    if (pulling->uses_index)
        TRY(clone_window(pulling, index_of(pulling, last) + unit_blocks(last)));
    for (const struct window_unit *item = pulling->units; item < end; item++)
        if (!item->is_there)
            TRY(settle_unit(pulling, item));
    pulling->count = 0;
    return destination_step(pulling->destination, "Looking for known data", last->offset,
                            pulling->pull->header.size);
}

static int clear_gap(const struct pulling *pulling, uint64_t start, uint64_t end)
{
    return pulling->has_data && start < end
               ? io_zero(pulling->destination->tempfile.fd, start, end - start)
               : 0;
}

static int survey(struct pulling *pulling)
{
    AUTO_MANIFEST struct manifest *manifest = NULL;
    struct unit unit;
    uint64_t covered = 0;
    int more;
    TRY(manifest_open(pulling->pull->manifest, &manifest));
    for (; (more = manifest_next(manifest, &unit)) > 0; covered = unit.offset + unit.size) {
        TRY(clear_gap(pulling, covered, unit.offset));
        if (pulling->count == WINDOW_UNITS ||
            index_of(pulling, &unit) + unit_blocks(&unit) > WINDOW_BLOCKS)
            TRY(survey_window(pulling));
        if (pulling->count == 0)
            pulling->first = unit.offset / STORE_BLOCK;
        pulling->units[pulling->count++] = (struct window_unit){unit, manifest->position, false};
    }
    TRY(more);
    TRY(clear_gap(pulling, covered, pulling->pull->header.size));
    return survey_window(pulling);
}

/* Writes each block that was not cloned, or whose clone is wrong. */
static int write_parcel(struct destination *destination, const struct parcel *parcel)
{
    size_t start = 0;
    size_t at = 0;
    for (uint32_t cloned = parcel->note; cloned != 0; cloned >>= 1, at += STORE_BLOCK) {
        const uint8_t *block = parcel->data + at;
        if (!(cloned & 1))
            continue;
        if (destination_holds(destination, block, STORE_BLOCK, parcel->offset + at)) {
            TRY(destination_write(destination, parcel->data + start, at - start,
                                  parcel->offset + start));
            destination->bytes_cloned += STORE_BLOCK;
            start = at + STORE_BLOCK;
        } else {
            const uint64_t hash = hash_of_digest(&destination->method, destination->nocow_class,
                                                 block_digest(block, STORE_BLOCK));
            TRY(spool_write(destination->spool, (parcel->offset + at) / STORE_BLOCK, &hash, 1));
        }
    }
    return destination_write(destination, parcel->data + start, parcel->size - start,
                             parcel->offset + start);
}

static int take_parcel(void *context, const struct parcel *parcel)
{
    struct pulling *pulling = context;
    struct destination *destination = pulling->destination;
    if (pulling->references_max && parcel->repeats % pulling->references_max != 0 &&
        parcel->note == 0 && parcel->previous < parcel->offset &&
        parcel->size >= destination->engine->env.settings->min_run) {
        pthread_mutex_lock(&pulling->mutex);
        const int result = self_clones_add(destination->self_clones, parcel->offset,
                                           parcel->previous, parcel->size);
        pthread_mutex_unlock(&pulling->mutex);
        return result;
    }
    TRY(write_parcel(destination, parcel));
    const uint64_t reached = atomic_fetch_add(&pulling->delivered, parcel->size) + parcel->size;
    if (reached % SYNC_SIZE < parcel->size)
        return io_sync(destination->tempfile.fd);
    return reached % SEND_SIZE < parcel->size ? io_start_writing(destination->tempfile.fd, 0, 0)
                                              : 0;
}

static int step(void *pulling, uint64_t done, uint64_t total)
{
    return destination_step(((struct pulling *)pulling)->destination, "Fetching", done, total);
}

/* A store's digests are of no use to an index that hashes in another way. */
static void choose_sharing(struct pulling *pulling)
{
    struct destination *destination = pulling->destination;
    if (!destination->engine)
        return;
    const struct fs *fs = &destination->engine->env.volume->paths.fs;
    pulling->references_max = fs_allows_self_reflinks(fs) ? fs_references_max(fs) / 2 : 0;
    pulling->uses_index =
        destination->method.kind == HASH_XXH3 && destination->method.block_size == STORE_BLOCK;
    if (!pulling->uses_index) {
        log_info("%s: all is fetched, since cloning needs hash xxh3 and block-size 4K",
                 destination->path);
        close_fd(&destination->spool);
    }
    /* What an earlier pull has cloned is not known. */
    if (pulling->has_data && !fs_allows_self_reflinks(fs))
        importer_free(TAKE(destination->importer));
}

static int pull_all(struct pulling *pulling)
{
    struct destination *destination = pulling->destination;
    const struct pull *pull = pulling->pull;
    const int fd = destination->tempfile.fd;
    uint64_t size = 0;
    TRY(io_size(fd, &size));
    pulling->has_data = pull->is_device || size > 0;
    if (!pull->is_device)
        TRY(io_truncate(fd, pull->header.size));
    if (!pulling->has_data)
        posix_fadvise(fd, 0, 0, POSIX_FADV_RANDOM);
    choose_sharing(pulling);
    TRY(downloader_new(pull->store, pull->manifest, &pulling->downloader));
    TRY(survey(pulling));
    return downloader_run(pulling->downloader, &(struct recipient){take_parcel, step, pulling},
                          destination_memory(destination));
}

int pull_fill(struct destination *destination)
{
    CLEANUP(pulling_free_p) struct pulling *pulling = calloc(1, sizeof(*pulling));
    if (!pulling || !(pulling->sha = sha256_new()))
        return -ENOMEM;
    pulling->destination = destination;
    pulling->pull = destination->context;
    pulling->mutex = (pthread_mutex_t)PTHREAD_MUTEX_INITIALIZER;
    return pull_all(pulling);
}
