#include "index/import/sources.h"

#include "index/import/ctx.h"
#include "index/merge/lookup.h"
#include "index/plan/domain_check.h"
#include "lib/state/domain.h"
#include "lib/task/file_cache.h"

/* First one block in so many is looked up, and its match is extended along the block lists. */
#define FIRST_STRIDE 16

/* A block with more copies than this, each at the cap on references, is written again. */
#define COPIES_MAX 16

#define TRIES_MAX 4

struct stretch {
    uint64_t first;
    const uint64_t *keys;
    size_t count;
    uint64_t *sources;
    uint64_t doubted_bit; /* a key that has it needs the next as evidence: see neighbours.h */
};

int sources_accept(void *search, uint64_t file)
{
    struct source_search *self = search;
    struct import_ctx *ctx = self->ctx;
    struct source_verdict *verdict = &self->verdicts[file % VERDICTS_KEPT];
    struct handle *source;
    int cause;
    if (verdict->file == file || is_arena(file))
        return verdict->is_usable || is_arena(file);
    const int opened = handle_borrow(ctx->files, file, &source, &cause);
    TRY(opened);
    verdict->file = file;
    verdict->is_usable = opened && !source->is_opted_out &&
                         !files_is_remote(ctx->volume->catalog, &source->row) &&
                         (self->domain == DOMAIN_ALL || source->row.domain == self->domain) &&
                         domain_check_file(ctx->env, source);
    return verdict->is_usable;
}

/* Returns 1 if the block has no source yet, and the list has its key at `shift` from it. */
static int try_source(struct source_search *search, const struct stretch *stretch, size_t at,
                      uint64_t shift)
{
    const uint64_t source = stretch->first + at + shift;
    uint64_t entry;
    if (at >= stretch->count || stretch->sources[at] || stretch->keys[at] <= HASH_ZERO ||
        location_file(source) == NO_FILE)
        return 0;
    TRY(editor_get(&search->list, source, &entry));
    if (!entry_is_indexed(entry) || entry_hash(entry) != stretch->keys[at])
        return 0;
    stretch->sources[at] = source;
    return 1;
}

/* Extends a match both ways from a block. */
static int extend(struct source_search *search, const struct stretch *stretch, size_t at,
                  uint64_t shift)
{
    int more;
    for (size_t i = at; (more = try_source(search, stretch, i, shift)) > 0; i++)
        continue;
    TRY(more);
    for (size_t i = at; i > 0 && stretch->sources[at] == stretch->first + at + shift &&
                        (more = try_source(search, stretch, i - 1, shift)) > 0;
         i--)
        continue;
    return MIN(more, 0);
}

/* As a merge would choose: a slot, else the oldest copy, or the newest once that is at the cap. */
static uint64_t choose(const struct lookup_hits *hits, const struct lookup *lookup,
                       uint64_t references_max)
{
    if (hits->slots + hits->files > lookup->entries_max)
        return 0;
    if (hits->files < references_max)
        return hits->slot ? hits->slot : hits->file;
    return hits->files % references_max == 0 ? 0 : hits->last_file;
}

/* Replaces each key with its source, from `*done` on. */
static int look_up_rest(struct source_search *search, size_t count, size_t *done)
{
    const struct volume *volume = search->ctx->volume;
    const uint64_t references_max = fs_references_max(&volume->paths.fs);
    CLEANUP(index_close) struct index index = {0};
    CLEANUP(lookup_cursor_close) struct lookup_cursor cursor = {.index = &index};
    struct lookup lookup = {.entries_max = COPIES_MAX * MIN(references_max, XFS_REFERENCES_MAX),
                            .accepts = sources_accept,
                            .context = search,
                            .last_file_after = references_max};
    struct lookup_hits hits = {0};
    TRY(index_open(&index, volume->index));
    for (; *done < count; ++*done) {
        struct wanted_key *wanted = &search->wanted[*done];
        if (wanted->key != lookup.hash) {
            lookup.hash = wanted->key;
            TRY(lookup_cursor_find(&cursor, &lookup, &hits));
        }
        wanted->key = choose(&hits, &lookup, references_max);
    }
    return 0;
}

/* Tables are deleted while another host merges. Real damage is left to the next merge. */
static int look_up(struct source_search *search, size_t count)
{
    size_t done = 0;
    qsort(search->wanted, count, sizeof(*search->wanted), compare_u64);
    for (int tries = 0; tries < TRIES_MAX && done < count; tries++) {
        const int result = look_up_rest(search, count, &done);
        TRY(result == ERROR_DAMAGED || result == -ESTALE ? 0 : result);
    }
    while (done < count)
        search->wanted[done++].key = 0;
    return 0;
}

static int compare_indexes(const void *left, const void *right)
{
    const size_t a = ((const struct wanted_key *)left)->index;
    const size_t b = ((const struct wanted_key *)right)->index;
    return (a > b) - (a < b);
}

static int find_some(struct source_search *search, const struct stretch *stretch, size_t stride)
{
    size_t count = 0;
    for (size_t i = 0; i < stretch->count; i++)
        if (i % stride <= (stretch->doubted_bit != 0) && stretch->keys[i] > HASH_ZERO &&
            !stretch->sources[i])
            search->wanted[count++] = (struct wanted_key){stretch->keys[i], i};
    if (count == 0)
        return 0;
    TRY(look_up(search, count));
    size_t found = 0;
    for (size_t i = 0; i < count; i++)
        if (search->wanted[i].key)
            search->wanted[found++] = search->wanted[i];
    qsort(search->wanted, found, sizeof(*search->wanted), compare_indexes);
    for (const struct wanted_key *hit = search->wanted; hit < search->wanted + found; hit++) {
        const bool is_credible = !(stretch->keys[hit->index] & stretch->doubted_bit) ||
                                 (hit + 1 < search->wanted + found &&
                                  hit[1].index == hit->index + 1 && hit[1].key - hit->key <= 1);
        if (is_credible && !stretch->sources[hit->index])
            TRY(extend(search, stretch, hit->index, hit->key - stretch->first - hit->index));
    }
    return 0;
}

static int find_all(struct source_search *search, const struct stretch *stretch)
{
    const size_t last = stretch->count - 1;
    TRY(editor_flush(&search->ctx->volume->slots));
    search->list = (struct list_editor){.catalog = search->ctx->volume->catalog};
    if (search->shift)
        TRY(extend(search, stretch, 0, search->shift));
    TRY(find_some(search, stretch, FIRST_STRIDE));
    TRY(find_some(search, stretch, 1));
    search->shift = stretch->sources[last] ? stretch->sources[last] - stretch->first - last : 0;
    return 0;
}

int sources_find(struct source_search *search, uint64_t first, const uint64_t *keys, size_t count,
                 uint64_t *sources)
{
    memset(sources, 0, count * sizeof(*sources));
    memset(search->verdicts, 0, sizeof(search->verdicts));
    TRY(array_reserve(&search->wanted, &search->capacity, count, sizeof(*search->wanted)));
    const struct volume *volume = search->ctx->volume;
    const uint64_t weak_bit = hash_weak_bit(&volume->identity.method);
    const int has_blocks = count > 0 ? blocklist_has_any(volume->catalog) : 0;
    if (has_blocks <= 0)
        return has_blocks;
    const int is_large = weak_bit ? index_is_large(volume->index, 0) : 0;
    TRY(is_large);
    return find_all(search,
                    &(struct stretch){first, keys, count, sources, is_large ? weak_bit : 0});
}

void source_search_free(struct source_search *search)
{
    free(TAKE(search->wanted));
}
