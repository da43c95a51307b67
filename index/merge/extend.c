#include "index/merge/extend.h"

#include "index/merge/batch.h"
#include "index/merge/lookup.h"
#include "index/merge/pending.h"
#include "lib/base/stop.h"
#include "lib/state/blocklist.h"

/* With more than one change for so many index entries, the join reads sequentially and is cheap. */
#define SPARSE_RATIO 16

/* A random lookup costs more than the join's, so a short stretch is left to the join. */
#define STRETCH_MIN ((size_t)32)
#define STRETCH_MAX ((size_t)4096)

/* How many blocks without a source are skipped before the next lookup. It doubles with each miss,
 * so unique data costs little. A hit is extended backward over the skipped blocks. */
#define BACKOFF_MIN ((size_t)16)
#define BACKOFF_MAX ((size_t)1024)

/* References are counted only at lookups, so extension keeps well below their cap. */
#define REFERENCES_MARGIN 8

/* The index does not show the references that this batch makes. They are counted for groups of
 * source blocks, in a hash table where a collision only makes extension give up early. */
#define GROUP_BLOCKS 64
#define GROUP_TABLE_BITS 14

struct extender {
    struct extension with;
    struct sorter *batch;
    struct pending pending;
    struct list_editor own_list, source_list;
    uint64_t matches;
    uint32_t group_references[1 << GROUP_TABLE_BITS];

    /* These carry over to a stretch that continues the last. */
    uint64_t shift; /* from a block to its likely source, modulo 2^64; or 0 */
    size_t backoff, skips_left;

    /* The stretch: adds of consecutive blocks. */
    uint64_t start;
    size_t count;
    uint64_t hashes[STRETCH_MAX];
    bool is_matched[STRETCH_MAX];
};

static int is_sparse(const struct extension *extension)
{
    uint64_t logged = 0;
    uint64_t entries = 0;
    TRY(logs_count_all(extension->catalog, &logged));
    if (logged < STRETCH_MIN)
        return 0;
    TRY(index_estimate_entries(extension->index, &entries));
    return logged * SPARSE_RATIO <= entries;
}

int extender_new(const struct extension *extension, struct sorter *batch, struct extender **made)
{
    const int pays = extension->rules->never_extends ? 0 : is_sparse(extension);
    if (pays <= 0)
        return pays;
    CLEANUP(extender_free_p) struct extender *extender = calloc(1, sizeof(*extender));
    if (!extender)
        return -ENOMEM;
    extender->with = *extension;
    extender->batch = batch;
    extender->own_list.catalog = extender->source_list.catalog = extension->catalog;
    const int loaded = pending_load(&extender->pending, extension->catalog, extension->logs);
    /* A preference overrules the source that the lists would give, and may release it. */
    if (loaded > 0 && !extender->pending.has_preference)
        *made = TAKE(extender);
    return MIN(loaded, 0);
}

void extender_free(struct extender *extender)
{
    if (extender)
        pending_free(&extender->pending);
    free(extender);
}

static uint64_t references_allowed(const struct extender *extender)
{
    return extender->with.rules->references_max / REFERENCES_MARGIN;
}

static bool take_reference(struct extender *extender, uint64_t source)
{
    const uint64_t mixed = source / GROUP_BLOCKS * UINT64_C(0x9e3779b97f4a7c15);
    uint32_t *references = &extender->group_references[mixed >> (64 - GROUP_TABLE_BITS)];
    if (*references / GROUP_BLOCKS >= references_allowed(extender))
        return false;
    ++*references;
    return true;
}

/* Returns 1 if the block at `shift` from this one has the same hash, and then adds their match. */
static int try_source(struct extender *extender, size_t at)
{
    const uint64_t hash = extender->hashes[at];
    const uint64_t location = extender->start + at;
    const uint64_t source = location + extender->shift;
    uint64_t entry;
    if (extender->shift == 0 || hash == HASH_ZERO)
        return 0;
    /* A file's block without marks is the only entry of its hash. Slots have no marks. */
    TRY(editor_get(&extender->source_list, source, &entry));
    if (entry != hash || pending_has(&extender->pending, source))
        return 0;
    /* A later change in the logs may have replaced this one. */
    TRY(editor_get(&extender->own_list, location, &entry));
    if (entry_hash(entry) != hash || !entry_is_indexed(entry) || !take_reference(extender, source))
        return 0;
    TRY(sorter_add(extender->with.matches, location, source, MATCH_EXTENDED));
    extender->is_matched[at] = true;
    extender->matches++;
    return 1;
}

/* Returns 1 if a lookup gives the block a source, and then extends the match backward. */
static int look_up_source(struct extender *extender, size_t at)
{
    const struct lookup lookup = {.hash = extender->hashes[at],
                                  .own = extender->start + at,
                                  .entries_max = references_allowed(extender)};
    struct lookup_hits hits;
    TRY(stop_check());
    TRY(lookup_hash(extender->with.index, &lookup, &hits));
    /* A block that is in the index already is being replayed or retried. */
    if (hits.has_own || hits.slots + hits.files > lookup.entries_max ||
        (hits.slots ? hits.slots : hits.files) != 1)
        return 0;
    extender->shift = (hits.slots ? hits.slot : hits.file) - lookup.own;
    if (lookup.hash & extender->with.rules->weak_bit) { /* the next block must agree */
        uint64_t next;
        TRY(editor_get(&extender->source_list, lookup.own + extender->shift + 1, &next));
        if (entry_hash(next) != extender->hashes[at + 1])
            return 0;
    }
    const int matched = try_source(extender, at);
    for (size_t i = at; matched > 0 && i > 0 && !extender->is_matched[i - 1]; i--)
        TRY(try_source(extender, i - 1));
    return matched;
}

static int extend_stretch(struct extender *extender)
{
    for (size_t at = 0; at < extender->count; at++) {
        if (extender->hashes[at] == HASH_ZERO)
            continue;
        int matched = try_source(extender, at);
        if (matched == 0 && extender->skips_left > 0) {
            extender->skips_left--;
            continue;
        }
        if (matched == 0 && extender->count - at >= BACKOFF_MIN)
            matched = look_up_source(extender, at);
        TRY(matched);
        extender->backoff = matched ? BACKOFF_MIN : MIN(2 * extender->backoff, BACKOFF_MAX);
        extender->skips_left = extender->backoff;
    }
    return 0;
}

static int end_stretch(struct extender *extender)
{
    memset(extender->is_matched, 0, extender->count * sizeof(bool));
    if (extender->count >= STRETCH_MIN || extender->shift != 0)
        TRY(extend_stretch(extender));
    for (size_t at = 0; at < extender->count; at++) {
        const struct change change = {extender->hashes[at], extender->start + at,
                                      extender->is_matched[at] ? CHANGE_KNOWN : CHANGE_ADD};
        TRY(batch_add(extender->batch, &change));
    }
    extender->start += extender->count;
    extender->count = 0;
    return 0;
}

int extender_add(struct extender *extender, const struct change *change)
{
    const bool wants_match =
        change->kind == CHANGE_ADD && !is_arena(location_file(change->location));
    const bool continues = change->location == extender->start + extender->count;
    /* The batch must see the changes to one entry in their order. */
    if (!wants_match && change->location - extender->start < extender->count)
        TRY(end_stretch(extender));
    if (!wants_match)
        return batch_add(extender->batch, change);
    if (!continues || extender->count == STRETCH_MAX)
        TRY(end_stretch(extender));
    if (!continues) {
        /* The duplicate range may well continue past a hole, or past unchanged blocks. */
        if (location_file(change->location) != location_file(extender->start))
            extender->shift = 0;
        extender->start = change->location;
        extender->backoff = BACKOFF_MIN;
        extender->skips_left = 0;
    }
    extender->hashes[extender->count++] = change->hash;
    return 0;
}

int extender_finish(struct extender *extender, uint64_t *matches)
{
    TRY(end_stretch(extender));
    *matches = extender->matches;
    return 0;
}
