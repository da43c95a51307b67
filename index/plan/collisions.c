#include "index/plan/collisions.h"

#include "index/dedupe/price.h"
#include "index/dedupe/transfer.h"
#include "index/merge/lookup.h"
#include "index/plan/ctx.h"
#include "lib/base/io.h"
#include "lib/base/priority.h"
#include "lib/base/stop.h"
#include "lib/state/deferred.h"
#include "lib/state/domain.h"

#define PART_SIZE MIB

/* Chance collisions are a smaller part of an extent than this, and do not change its price. */
#define FEW_DIVISOR 256

/* A kept copy can have millions of true copies. No more than so many are read for a collision. */
#define UNCHANGED_MAX 16

/* Returns 1 and the second hash of a block, if it still has the key of `entry` and is not zeros. */
static int hash_again(const struct volume *volume, const struct handle *file, uint64_t location,
                      uint64_t entry, uint64_t *second)
{
    const struct hash_method *method = &volume->identity.method;
    AUTO_FREE uint8_t *data = malloc(method->block_size);
    if (!data)
        return -ENOMEM;
    PRIORITY_BOOST(BOOST_CPU_AND_IO);
    const ssize_t size =
        io_read_some(file->file.fd, data, method->block_size, volume_offset(volume, location));
    if (size <= 0 || entry & ENTRY_YOUNG || is_zero(data, (size_t)size))
        return 0;
    TRY(hash_block_again(method, file->nocow_class, data, (size_t)size, second));
    return key_fits_block(entry_hash(entry), method, file->nocow_class, data, (size_t)size);
}

/* Returns 1 if the block has got another key. It keeps its own if its second hash is `kept`. */
static int separate_block(struct volume *volume, const struct handle *file,
                          struct list_editor *list, uint64_t location, uint64_t kept)
{
    uint64_t entry, second = HASH_NONE;
    TRY(editor_get(list, location, &entry));
    const int fits = hash_again(volume, file, location, entry, &second);
    if (fits <= 0 || second == kept)
        return MIN(fits, 0);
    const uint64_t key = domain_key(file->row.domain, second);
    if (key == entry_hash(entry))
        return 0;
    if (entry_is_indexed(entry))
        TRY(writelog_append(&volume->log, CHANGE_REMOVE, location, entry_hash(entry)));
    TRY(writelog_append(&volume->log, CHANGE_ADD, location, key));
    TRY(editor_set(list, location, key | (entry & ENTRY_MATCHED)));
    return 1;
}

static int separate_blocks(struct target *target, uint64_t offset, uint64_t length)
{
    struct volume *volume = target->ctx->volume;
    const uint64_t id = target->handle.row.id;
    struct list_editor list = {.catalog = volume->catalog};
    for (uint64_t location = volume_location(volume, id, offset);
         location <= volume_location(volume, id, offset + length - 1); location++) {
        const int is_separate = separate_block(volume, &target->handle, &list, location, HASH_NONE);
        TRY(is_separate);
        target->separated += (uint64_t)is_separate;
    }
    TRY(editor_flush(&list));
    return editor_flush(&target->list);
}

/* The kept copy stays under the first hash, where later copies meet it. A further copy has not been
 * compared with that one, so it follows the target, or else is matched again. */
int collisions_separate(struct target *target, const struct dedupe_range *differing)
{
    const uint64_t before = target->separated;
    TRY(separate_blocks(target, differing->offset, differing->length));
    if (target->separated == before)
        return 0;
    if (!(differing->flags & MATCH_NO_SLOT))
        return marks_add(target->marks, target->ctx->volume, MARK_COLLIDED, differing->source,
                         differing->source_offset, differing->length);
    if (differing->source == target->handle.row.id)
        return separate_blocks(target, differing->source_offset, differing->length);
    return marks_add(target->marks, target->ctx->volume, MARK_REMATCH, differing->source,
                     differing->source_offset, differing->length);
}

/* The search among the blocks that have the key of one kept copy. */
struct peer_search {
    struct plan_ctx *ctx;
    struct index index;
    struct list_editor list;
    struct deferred_editor deferred;
    uint64_t kept, key, second; /* that copy's location, key and second hash */
    size_t unchanged;           /* the blocks that were examined, and keep the key */
};

/* Returns 1 if the block has got another key. */
static int separate_peer(struct peer_search *search, uint64_t location)
{
    struct handle *file;
    uint64_t entry;
    int cause;
    TRY(editor_get(&search->list, location, &entry));
    if (location == search->kept || entry_hash(entry) != search->key)
        return 0;
    TRY(throttle_charge_reads(&search->ctx->task->throttle));
    const int opened = handle_borrow(search->ctx->files, location_file(location), &file, &cause);
    const int result =
        opened > 0 && !file->is_opted_out
            ? separate_block(search->ctx->volume, file, &search->list, location, search->second)
            : MIN(opened, 0);
    search->unchanged += result == 0;
    return result;
}

static int visit_peer(void *context, uint64_t location)
{
    struct peer_search *search = context;
    TRY(stop_check());
    const int result = search->unchanged < UNCHANGED_MAX ? separate_peer(search, location) : 0;
    return result > 0 ? deferred_set(&search->deferred, location, (struct deferral){0}) : result;
}

static int search_peers(struct peer_search *search, uint64_t kept)
{
    struct volume *volume = search->ctx->volume;
    struct handle *file;
    uint64_t entry;
    int cause;
    TRY(editor_get(is_arena(location_file(kept)) ? &volume->slots : &search->list, kept, &entry));
    int found = entry_is_indexed(entry)
                    ? handle_borrow(search->ctx->files, location_file(kept), &file, &cause)
                    : 0;
    if (found > 0)
        found = hash_again(volume, file, kept, entry, &search->second);
    if (found <= 0)
        return found;
    search->kept = kept;
    search->key = entry_hash(entry);
    search->unchanged = 0;
    const struct lookup lookup = {
        .hash = search->key, .entries_max = UINT64_MAX, .visit = visit_peer, .context = search};
    return lookup_hash(&search->index, &lookup, &(struct lookup_hits){0});
}

/* The marks are sorted, so each kept copy is taken once, however many blocks have collided. */
static int search_marks(struct peer_search *search, struct sorter *marks)
{
    uint64_t next = 0;
    TRY(sorter_seek(marks, 0));
    for (const struct tuple *range; (range = sorter_peek(marks));) {
        if (mark_of(range) == MARK_COLLIDED) {
            TRY(next == 0 ? index_open(&search->index, search->ctx->volume->index) : 0);
            for (next = MAX(next, range->word[0]); next < range->word[0] + range->word[1]; next++)
                TRY(search_peers(search, next));
        }
        TRY(sorter_advance(marks));
    }
    return 0;
}

/* In a cluster, another host may be merging, and may own the files. */
int collisions_separate_peers(struct plan_ctx *ctx, struct sorter *marks)
{
    struct catalog *catalog = ctx->volume->catalog;
    if (ctx->volume->mode->has_remote_index)
        return 0;
    struct peer_search search = {ctx, .list.catalog = catalog, .deferred.catalog = catalog};
    const int result = search_marks(&search, marks);
    index_close(&search.index);
    TRY(result == -ECANCELED ? 0 : result);
    TRY(editor_flush(&search.list));
    TRY(deferred_flush(&search.deferred));
    return result;
}

/* Returns 1 if both sides are equal. */
static int compare_part(struct target *target, const struct dedupe_range *part)
{
    struct plan_ctx *ctx = target->ctx;
    struct range_list *equal = &target->spare;
    struct handle *source;
    TRY(throttle_charge_reads(&ctx->task->throttle));
    const int opened = target_source(target, part, &source);
    if (opened <= 0)
        return opened;
    equal->count = 0;
    const int error =
        transfer_compare(ctx->dedupe, source->file.fd, target->handle.file.fd, part, equal);
    TRY(is_fatal(error) ? error : 0);
    return equal->count == 1 && equal->items->length == part->length;
}

/* Returns 1 if the first `bytes` of the ready ranges are equal. */
static int compare_front(struct target *target, uint64_t bytes)
{
    int is_equal = 1;
    for (size_t i = 0; i < target->ready.count && bytes > 0; i++) {
        struct dedupe_range range = target->ready.items[i];
        const struct dedupe_range front = range_take_front(&range, &bytes);
        for (uint64_t at = front.offset; at < range_end(&front) && is_equal > 0; at += PART_SIZE) {
            const struct dedupe_range part = range_clip(&front, at, at + PART_SIZE);
            is_equal = compare_part(target, &part);
        }
    }
    return is_equal;
}

int collisions_rule_out(struct target *target)
{
    const struct plan_ctx *ctx = target->ctx;
    const struct extent *first = target->pieces.items;
    if (ctx->dry_run || !hash_is_forgeable(ctx->volume->identity.method.kind))
        return 0;
    const uint64_t size = first->disk_extent.size;
    const uint64_t enough =
        first->flags & EXTENT_COMPRESSED ? size : align_up(price_sufficient_gain(size), 64 * KIB);
    TRY(target_prefetch(target));
    const int is_equal = compare_front(target, enough);
    if (is_equal != 0)
        return MIN(is_equal, 0);
    CLEANUP(ranges_free) struct range_list equal = {0};
    const uint64_t before = target->separated;
    for (size_t i = 0; i < target->ready.count; i++)
        TRY(target_narrow(target, &target->ready.items[i], &equal));
    /* The next batch has the true matches of those blocks, and the price depends on all. */
    const bool waits =
        (target->separated - before) * volume_block_size(ctx->volume) > size / FEW_DIVISOR;
    for (; waits && equal.count > 0; equal.count--)
        TRY(marks_add(target->marks, ctx->volume, MARK_REMATCH, target->handle.row.id,
                      equal.items[equal.count - 1].offset, equal.items[equal.count - 1].length));
    ranges_swap(&target->ready, &equal);
    return 1;
}
