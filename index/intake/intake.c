#include "index/intake/intake.h"

#include "index/arena/route.h"
#include "index/intake/repeats.h"
#include "index/intake/sources.h"
#include "index/plan/marks.h"
#include "lib/state/domain.h"
#include "lib/state/handle.h"
#include "lib/state/request.h"

/* Shares of the memory for sorting. */
#define REPEATS_DIVISOR 4
#define MARKS_DIVISOR 16

struct intake {
    struct work *work;
    int fd;
    struct source_search search;
    struct repeats repeats;
    struct sorter *marks;
    struct clone_charges charges;
    uint64_t *keys, *sources;
    size_t key_capacity, source_capacity;
};

int intake_new(struct work *work, int fd, uint64_t domain, uint64_t blocks, struct intake **made)
{
    const struct volume *volume = work->volume;
    CLEANUP(intake_free_p) struct intake *intake = calloc(1, sizeof(*intake));
    if (!intake)
        return -ENOMEM;
    intake->work = intake->search.work = work;
    intake->fd = fd;
    intake->search.domain = domain;
    intake->marks = sorter_new(volume->site.state, work_sort_memory(work) / MARKS_DIVISOR);
    if (!intake->marks)
        return -ENOMEM;
    TRY(repeats_init(&intake->repeats, &volume->site.fs, volume_block_size(volume), blocks,
                     work_sort_memory(work) / REPEATS_DIVISOR));
    *made = TAKE(intake);
    return 0;
}

void intake_free(struct intake *intake)
{
    if (!intake)
        return;
    source_search_free(&intake->search);
    repeats_free(&intake->repeats);
    sorter_free(intake->marks);
    free(intake->keys);
    free(intake->sources);
    free(intake);
}

/* `fates` starts at the byte `base`. What the filesystem refuses stays new. */
static int clone_run(struct intake *intake, const struct run *run, uint64_t base,
                     struct fate *fates)
{
    struct work *work = intake->work;
    const uint64_t size = volume_block_size(work->volume);
    struct handle *source;
    int cause;
    int opened = sources_accept(&intake->search, run->source);
    if (opened > 0)
        opened = handle_borrow(work, run->source, &source, &cause);
    if (opened <= 0)
        return opened;
    const struct remap range = {source->file.fd, run->source_offset, intake->fd, run->offset,
                                run->length};
    const int allowed = quota_admit_clone(work, &intake->charges, source, &range);
    if (allowed <= 0)
        return allowed;
    const int result = work_remap(work, REMAP_CLONE, &range);
    if (result < 0)
        return work_tolerate(work, "clone known blocks", result);
    for (uint64_t at = run->offset; at < run_end(run); at += size)
        fates[(at - base) / size].kind = FATE_CLONED;
    return marks_add(intake->marks, work->volume, MARK_MATCHED, run->source, run->source_offset,
                     run->length);
}

static int route_and_clone(struct intake *intake, const struct run *run, uint64_t base,
                           struct fate *fates)
{
    CLEANUP(runs_free) struct runs routed = {0};
    if (is_arena(run->source) || !intake->work->volume->site.fs.operations->shares_through_arena)
        return clone_run(intake, run, base, fates);
    const int is_usable = sources_accept(&intake->search, run->source);
    TRY(is_usable > 0 ? arena_route(intake->work, run, &routed) : is_usable);
    for (size_t i = 0; i < routed.count; i++)
        TRY(clone_run(intake, &routed.items[i], base, fates));
    return 0;
}

static int clone_runs(struct intake *intake, uint64_t first, size_t count, struct fate *fates)
{
    const struct volume *volume = intake->work->volume;
    const uint64_t size = volume_block_size(volume);
    const uint64_t *sources = intake->sources;
    for (size_t start = 0, end; start < count; start = end) {
        for (end = start + 1;
             sources[start] && end < count && sources[end] == sources[end - 1] + 1;)
            end++;
        const struct run run = {(first + start) * size, (end - start) * size,
                                volume_offset(volume, sources[start]),
                                (uint32_t)location_file(sources[start]), 0};
        /* One at an edge may well go on beyond it. */
        if (!sources[start] ||
            (run.length < intake->work->settings->min_run && start > 0 && end < count))
            continue;
        for (uint64_t at = run.offset; at < run_end(&run); at += REMAP_LENGTH_MAX) {
            const struct run part = run_clip(&run, at, at + REMAP_LENGTH_MAX);
            TRY(route_and_clone(intake, &part, first * size, fates));
        }
    }
    return 0;
}

int intake_clone(struct intake *intake, uint64_t first, const uint64_t *hashes, size_t count,
                 struct fate *fates)
{
    struct work *work = intake->work;
    TRY(array_reserve(&intake->keys, &intake->key_capacity, count, sizeof(uint64_t)));
    TRY(array_reserve(&intake->sources, &intake->source_capacity, count, sizeof(uint64_t)));
    for (size_t i = 0; i < count; i++)
        intake->keys[i] = domain_key(intake->search.domain, hashes[i]);
    TRY(sources_find(&intake->search, first, intake->keys, count, intake->sources));
    for (size_t i = 0; i < count; i++) {
        const uint64_t earlier =
            hashes[i] > HASH_ZERO
                ? repeats_note(&intake->repeats, first + i, hashes[i], &intake->sources[i])
                : NO_BLOCK;
        intake->charges.held += hashes[i] > HASH_ZERO ? volume_block_size(work->volume) : 0;
        fates[i] = (struct fate){earlier == NO_BLOCK ? FATE_NEW : FATE_REPEATED, earlier};
    }
    const int result = clone_runs(intake, first, count, fates);
    handles_flush(work);
    /* The next data may be long in coming, and others wait for the catalog. */
    return result < 0 ? result : volume_commit(work->volume);
}

int intake_finish(struct intake *intake)
{
    return marks_apply(intake->work, intake->marks);
}
