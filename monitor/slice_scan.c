#include "monitor/slice_scan.h"

#include "lib/state/deferred.h"
#include "lib/state/domain.h"
#include "lib/state/totals.h"
#include "lib/task/extent_lookup.h"
#include "lib/task/reflinked_ranges.h"

/* A NOCOW file's extent keeps its generation when it is overwritten in place. Its entry gets none,
 * so that it is validated as on XFS. */
static struct cached_extent file_entry(const struct slice_scan *scan, const struct extent *extent,
                                       uint64_t start, uint64_t end)
{
    struct cached_extent entry = cached_extent_in(extent, location_file(scan->start), start, end);
    if (scan->job.nocow_class != 0)
        entry.generation = 0;
    return entry;
}

static int load_own(struct slice_scanner *scanner, const struct slice_scan *scan)
{
    return scanner->own.start == scan->start
               ? 0
               : blocklist_load(scanner->ctx->volume->catalog, scan->start, &scanner->own);
}

/* slice_scan_record() will add these bytes of the file to the extent cache. */
static int plan_to_cache(struct slice_scan *scan, const struct extent *extent, uint64_t start,
                         uint64_t end)
{
    if (start >= end)
        return 0;
    TRY(array_reserve(&scan->extents, &scan->extent_capacity, scan->extent_count + 1,
                      sizeof(*scan->extents)));
    scan->extents[scan->extent_count++] = file_entry(scan, extent, start, end);
    return 0;
}

/* Turns a private key that was copied from `file` into its hash, or into HASH_NONE if its domain is
 * unknown. A slot's domain is known only if our own list has the same key. `holder` is the row
 * of `file`, or has an ID of 0. */
static int key_to_hash(struct slice_scanner *scanner, struct slice_scan *scan, uint64_t file,
                       const struct file_row *holder, size_t index)
{
    uint64_t *key = &scan->job.hashes[index];
    if (is_arena(file)) {
        TRY(load_own(scanner, scan));
        const bool is_ours = entry_hash(slice_get(&scanner->own, index)) == *key;
        *key = is_ours ? domain_hash(scan->domain, *key) : HASH_NONE;
        return 0;
    }
    const bool is_known = holder->id && !(holder->flags & FILE_DISTRUSTED);
    *key = is_known ? domain_hash(holder->domain, *key) : HASH_NONE;
    return 0;
}

/* Whether the scan's block, whose hash has just been copied from `scanner->holder`, can be stored
 * as a reflink to it. A block that is listed already stays listed. On a clustered volume another
 * host may be reading the holder, and the ranking of the common set counts listed blocks. */
static int may_name_holder(struct slice_scanner *scanner, const struct slice_scan *scan,
                           size_t index)
{
    const uint64_t hash = scan->job.hashes[index];
    if (hash <= HASH_ZERO || scanner->ctx->volume->mode->has_remote_files ||
        domain_is_common(scan->domain) ||
        location_file(scanner->holder.start) == location_file(scan->start))
        return 0;
    TRY(load_own(scanner, scan));
    return entry_hash(slice_get(&scanner->own, index)) != domain_key(scan->domain, hash);
}

/* Copies the hashes of the blocks that lie wholly in `cached`, which is at `offset` in our file. */
static int copy_hashes(struct slice_scanner *scanner, struct slice_scan *scan,
                       const struct cached_extent *cached, uint64_t offset, uint64_t generation)
{
    struct catalog *catalog = scanner->ctx->volume->catalog;
    struct read_job *job = &scan->job;
    struct slice *holder = &scanner->holder;
    const uint64_t size = volume_block_size(scanner->ctx->volume);
    if (offset % size != cached->offset % size)
        return 0;
    struct file_row owner = {0};
    if (!is_arena(cached->file))
        TRY(files_get(catalog, cached->file, &owner));
    /* A partial last block has the same hash only if the holder ends at the same byte. */
    uint64_t end = offset + cached->length;
    if (end == job->file_size && owner.size == cached->offset + cached->length &&
        !(owner.flags & (FILE_CHANGED | FILE_READING)))
        end = align_up(end, size);
    /* On btrfs an entry stays valid after its holder has moved. The holder's layout tells. */
    const uint64_t distance = cached->physical - cached->offset;
    const uint32_t digests[] = {layout_digest(distance, generation, 0),
                                layout_digest(distance, generation, owner.size)};
    for (uint64_t at = align_up(offset, size); at + size <= end; at += size) {
        const uint64_t location =
            location_make(cached->file, (cached->offset + at - offset) / size);
        if (holder->start != align_down(location, SLICE_BLOCKS))
            TRY(blocklist_load(catalog, location, holder));
        const size_t index = (at - job->offset) / size;
        job->hashes[index] = entry_hash(slice_get(holder, location % SLICE_BLOCKS));
        if (key_is_private(job->hashes[index]))
            TRY(key_to_hash(scanner, scan, cached->file, &owner, index));
        job->wanted[index] = job->hashes[index] == HASH_NONE;
        const uint32_t digest = layout_get(&holder->layout, location % SLICE_BLOCKS);
        const bool is_in_place =
            is_arena(cached->file) || digest == digests[0] || digest == digests[1];
        const int may_name = is_in_place && !domain_is_common(owner.domain)
                                 ? may_name_holder(scanner, scan, index)
                                 : 0;
        TRY(may_name > 0
                ? slice_reflinks_add(&scan->reflinks, scan->start + index, location, digest)
                : may_name);
    }
    return 0;
}

/* Copies hashes from the extent cache for the bytes from `*start` up to `*end`. Stops at the first
 * range that the cache lacks, and returns that range in the same two variables. */
static int next_gap(struct slice_scanner *scanner, struct slice_scan *scan,
                    const struct extent *extent, bool in_arena, uint64_t *start, uint64_t *end)
{
    const uint64_t file = location_file(scan->start);
    while (*start < *end) {
        const struct cached_extent wanted = in_arena ? cached_extent_in(extent, file, *start, *end)
                                                     : file_entry(scan, extent, *start, *end);
        struct cached_extent found;
        const int known = extent_cache_find(scanner->ctx->files, in_arena, &wanted, &found);
        if (known <= 0)
            return known;
        if (found.physical > wanted.physical) {
            *end = *start + (found.physical - wanted.physical);
            return 0;
        }
        TRY(copy_hashes(scanner, scan, &found, *start, extent->generation));
        if (found.file == file) /* slice_scan_record() drops the slice's old entries */
            TRY(plan_to_cache(scan, extent, *start, *start + found.length));
        *start += found.length;
    }
    return 0;
}

static int use_file_extents(struct slice_scanner *scanner, struct slice_scan *scan,
                            const struct extent *extent, uint64_t start, uint64_t end)
{
    while (start < end) {
        uint64_t gap_end = end;
        TRY(next_gap(scanner, scan, extent, false, &start, &gap_end));
        if (extent->flags & EXTENT_REFLINKED || extent->length >= PRIVATE_EXTENT_CACHED_MIN)
            TRY(plan_to_cache(scan, extent, start, gap_end));
        start = gap_end;
    }
    return 0;
}

/* Tries the arenas first, then the files. Only a reflinked extent can be in an arena. */
static int use_cached_extents(struct slice_scanner *scanner, struct slice_scan *scan,
                              const struct extent *extent, uint64_t start, uint64_t end)
{
    if (!(extent->flags & EXTENT_REFLINKED))
        return use_file_extents(scanner, scan, extent, start, end);
    const struct cached_extent whole = cached_extent_in(extent, NO_FILE, start, end);
    TRY(scanner->before_lookup(scanner->context, &whole));
    while (start < end) {
        uint64_t gap_end = end;
        TRY(next_gap(scanner, scan, extent, true, &start, &gap_end));
        TRY(use_file_extents(scanner, scan, extent, start, gap_end));
        start = gap_end;
    }
    return 0;
}

/* Whether the extent cache can be used: FIEMAP or the tree search gives an exact address, and a
 * write would be copy-on-write, so that the data at that address cannot change. */
static bool is_stable(const struct extent *extent, const struct handle *file)
{
    if (extent->flags & EXTENT_EXACT)
        return extent->flags & EXTENT_REFLINKED || file->nocow_class == 0;
    return (extent->flags & (EXTENT_REFLINKED | EXTENT_COMPRESSED)) == EXTENT_REFLINKED;
}

/* Copies the hashes of the blocks that lie where they did. Only for exact extents of a file that is
 * copy-on-write or read-only: there, new data has a new address or a new generation. */
static int keep_unmoved(struct slice_scanner *scanner, struct slice_scan *scan)
{
    const struct slice *own = &scanner->own;
    TRY(load_own(scanner, scan));
    for (size_t i = 0; i < MIN(own->count, scan->job.count); i++) {
        const uint64_t key = entry_hash(own->entries[i]);
        if (!scan->job.wanted[i] || key == HASH_NONE ||
            layout_get(&own->layout, i) != layout_get(&scan->layout, i))
            continue;
        scan->job.hashes[i] = key_is_private(key) ? domain_hash(scan->domain, key) : key;
        scan->job.wanted[i] = false;
    }
    return 0;
}

static int want_range(struct slice_scanner *scanner, struct slice_scan *scan,
                      const struct handle *file, const struct extent *extent, uint64_t start,
                      uint64_t end)
{
    const uint64_t size = volume_block_size(scanner->ctx->volume);
    struct read_job *job = &scan->job;
    for (size_t i = (start - job->offset) / size; job->offset + i * size < end; i++) {
        job->wanted[i] = true;
        scan->reflinked[i] = extent->flags & EXTENT_REFLINKED;
    }
    if (!is_stable(extent, file))
        return 0;
    return scan->is_distrusted ? plan_to_cache(scan, extent, start, end)
                               : use_cached_extents(scanner, scan, extent, start, end);
}

/* Returns 1 if any of these bytes of the extent are to be listed. */
static int want_extent(struct slice_scanner *scanner, struct slice_scan *scan,
                       const struct handle *file, const struct extent *extent, uint64_t start,
                       uint64_t limit)
{
    bool any = false;
    int more;
    for (uint64_t end = limit;
         (more = snapshot_delta_next(&scanner->delta, extent, &start, &end)) > 0;
         start = end, end = limit) {
        TRY(want_range(scanner, scan, file, extent, start, end));
        any = true;
    }
    return more < 0 ? more : any;
}

/* A distrusted file has had a hash that did not agree with its data. */
static int note_summed(struct slice_scanner *scanner, const struct slice_scan *scan,
                       const struct extent *extent)
{
    if (scan->is_distrusted || scan->job.nocow_class != 0 ||
        (extent->flags & (EXTENT_EXACT | EXTENT_COMPRESSED)) != EXTENT_EXACT ||
        !sum_lookup_is_possible(scanner->ctx->volume))
        return 0;
    TRY(array_reserve(&scanner->summed, &scanner->summed_capacity, scanner->summed_count + 1,
                      sizeof(*extent)));
    scanner->summed[scanner->summed_count++] = *extent;
    return 0;
}

/* What cannot be looked up is read. */
static int look_up_sums(struct slice_scanner *scanner, struct slice_scan *scan)
{
    const struct volume *volume = scanner->ctx->volume;
    memcpy(scan->is_unknown, scan->job.wanted, scan->job.count * sizeof(*scan->is_unknown));
    scanner->sums.fs = &volume->paths.fs;
    scanner->sums.fd = scan->job.fd;
    for (size_t i = 0; i < scanner->summed_count; i++) {
        const int bytes = sum_lookup_extent(&scanner->sums, &volume->identity.method,
                                            &scanner->summed[i], &scan->job);
        if (bytes < 0)
            return task_tolerate(scanner->ctx->task, "look up checksums", bytes);
        scan->bytes_looked_up += (uint64_t)bytes;
    }
    return 0;
}

int slice_scan_prepare(struct slice_scanner *scanner, struct slice_scan *scan,
                       const struct handle *file, struct extent_cursor *extents, uint64_t block,
                       int *cause)
{
    const uint64_t size = volume_block_size(scanner->ctx->volume);
    struct read_job *job = &scan->job;
    scan->start = location_make(file->row.id, block);
    scan->extent_count = scan->reflinks.count = scan->bytes_looked_up = scanner->summed_count = 0;
    scan->domain = file->row.domain;
    scan->is_distrusted = file->row.flags & FILE_DISTRUSTED;
    scanner->own.start = 0;
    job->fd = file->file.fd;
    job->nocow_class = file->nocow_class;
    job->offset = block * size;
    job->file_size = file->info.stx_size;
    const uint64_t limit = MAX(MIN(job->offset + SLICE_BLOCKS * size, job->file_size), job->offset);
    job->count = divide_up(limit - job->offset, size);
    memset(job->wanted, 0, job->count * sizeof(*job->wanted));
    memset(job->hashes, 0, job->count * sizeof(*job->hashes));
    memset(scan->reflinked, 0, job->count * sizeof(*scan->reflinked));
    scan->layout.count = scan->generation = 0;

    const struct layout_span span = {job->offset, job->offset, limit, size, job->file_size};
    bool has_data = false;
    bool trusts_layout =
        !scan->is_distrusted && (file->nocow_class == 0 || scanner->delta.has_base);
    const struct extent *extent;
    for (uint64_t start = job->offset; start < limit; start = extent_end(extent)) {
        const int found = extents_seek(extents, start, &extent);
        *cause = MIN(found, 0);
        if (found <= 0 || extent->offset >= limit)
            break;
        if (extent->flags & EXTENT_UNUSABLE)
            continue;
        layout_add(&scan->layout, &span, extent);
        scan->generation = MAX(scan->generation, extent->generation);
        trusts_layout &= (extent->flags & EXTENT_EXACT) != 0;
        const int is_wanted = want_extent(scanner, scan, file, extent, MAX(start, extent->offset),
                                          MIN(extent_end(extent), limit));
        TRY(is_wanted > 0 ? note_summed(scanner, scan, extent) : is_wanted);
        has_data |= is_wanted;
    }
    if (!has_data) /* a slice outside the delta gets no row */
        scan->layout.count = 0;
    TRY(trusts_layout ? keep_unmoved(scanner, scan) : 0);
    return look_up_sums(scanner, scan);
}

bool slice_scan_overlaps(const struct slice_scan *scan, const struct cached_extent *cached)
{
    for (size_t i = 0; i < scan->extent_count; i++)
        if (scan->extents[i].physical < cached_extent_end(cached) &&
            cached->physical < cached_extent_end(&scan->extents[i]))
            return true;
    return false;
}

/* Whether the block may have left the place that the stored slice knows. One whose hash was not
 * known may have been overwritten with the same bytes. */
static bool may_have_moved(const struct slice_scan *scan, const struct slice *stored, size_t index)
{
    const uint32_t digest = layout_get(&stored->layout, index);
    return scan->is_unknown[index] ||
           (digest != LAYOUT_NONE && digest != layout_get(&scan->layout, index));
}

/* A block of the common set stays in it until the next ranking. */
static uint64_t key_of(const struct slice_scan *scan, size_t index, uint64_t old)
{
    const uint64_t hash = index < scan->job.count ? scan->job.hashes[index] : HASH_NONE;
    if (hash == entry_hash(old) && domain_is_common(scan->domain) && !scan->is_distrusted)
        return hash;
    return domain_key(scan->domain, hash);
}

/* Returns the block's new entry in the block list. `*logs` says whether to log it as an add. */
static uint64_t new_entry(const struct slice_scan *scan, const struct slice *stored, size_t index,
                          struct loggable loggable, bool *logs)
{
    const uint64_t old = slice_get(stored, index);
    const uint64_t hash = key_of(scan, index, old);
    *logs = false;
    if (hash == HASH_NONE)
        return HASH_NONE;
    const uint64_t reflinked = scan->reflinked[index] ? ENTRY_MATCHED : 0;
    const bool was_young = old & ENTRY_YOUNG && entry_hash(old) == hash;
    if (!was_young && entry_hash(old) == hash &&
        !(entry_may_be_shared(old, loggable.has_pause) && may_have_moved(scan, stored, index)))
        return old | reflinked;
    *logs = was_young ? loggable.young_blocks : loggable.new_blocks;
    return hash | reflinked | (*logs ? 0 : ENTRY_YOUNG);
}

/* Other files' reflinked ranges may name the stored blocks that are about to change or move. */
static int hand_over(struct scan_ctx *ctx, const struct slice_scan *scan,
                     const struct slice *stored, struct loggable loggable)
{
    bool leaves[SLICE_BLOCKS];
    for (size_t i = 0; i < stored->count; i++) {
        bool logs;
        const uint64_t entry = new_entry(scan, stored, i, loggable, &logs);
        leaves[i] = entry_hash(entry) != entry_hash(stored->entries[i]) ||
                    !entry_is_indexed(entry) ||
                    layout_get(&scan->layout, i) != layout_get(&stored->layout, i);
    }
    return reflinked_hand_over_some(ctx->task, stored, leaves);
}

/* Logs all removals and then all adds, since the write log stores consecutive blocks of one kind as
 * one range. Returns 1 if a block is ENTRY_YOUNG. */
static int update_slice(struct scan_ctx *ctx, const struct slice_scan *scan,
                        struct loggable loggable, struct slice *slice)
{
    const size_t count = MAX(slice->count, scan->job.count);
    const size_t listed = slice->count;
    bool logs[SLICE_BLOCKS];
    bool is_new[SLICE_BLOCKS] = {0};
    uint64_t differs = 0;
    uint64_t flags = 0;
    for (size_t i = 0; i < count; i++) {
        const uint64_t old = slice_get(slice, i);
        const uint64_t entry = new_entry(scan, slice, i, loggable, &logs[i]);
        if (entry_is_indexed(old) && (entry_hash(old) != entry_hash(entry) || entry & ENTRY_YOUNG))
            TRY(task_log(ctx->task, CHANGE_REMOVE, slice->start + i, entry_hash(old)));
        is_new[i] = logs[i] || entry & ENTRY_YOUNG || entry_hash(old) != entry_hash(entry);
        differs += entry != old;
        flags |= entry;
        slice_set(slice, i, entry);
    }
    for (size_t i = 0; i < count; i++)
        if (logs[i])
            TRY(task_log(ctx->task, CHANGE_ADD, slice->start + i, entry_hash(slice->entries[i])));
    TRY(deferred_drop(ctx->volume->catalog, slice->start, is_new, listed));
    const bool has_moved = !layout_equal(&slice->layout, &scan->layout);
    slice->layout = scan->layout;
    if (differs || has_moved)
        TRY(blocklist_store(ctx->volume->catalog, slice));
    TRY(totals_add_unranked(ctx->volume->catalog, scan->domain, differs));
    return (flags & ENTRY_YOUNG) != 0;
}

/* A sample lacks the neighbours that tell a true match of weak hashes from a false one. */
static uint64_t hash_of_pair(const uint64_t *hashes)
{
    return hashes[0] ^
           align_down(checksum(&hashes[1], sizeof(*hashes), 0) % HASH_LIMIT, 1U << HASH_FLAG_BITS);
}

/* For an estimate: keeps one block in `sample`. The hash decides, so all copies of a block are kept
 * or none. Zero blocks all have one hash, so their location decides. */
static void take_sample(struct slice_scan *scan, const struct scan_ctx *ctx)
{
    const uint64_t sample = ctx->env->policy.sample;
    const uint64_t paired =
        ctx->env->policy.samples_pairs ? hash_weak_bit(&ctx->volume->identity.method) : 0;
    for (size_t i = 0; i < scan->job.count; i++) {
        const uint64_t location = scan->start + i;
        if (scan->job.hashes[i] & paired && i + 1 < scan->job.count)
            scan->job.hashes[i] = hash_of_pair(scan->job.hashes + i);
        const uint64_t hash = scan->job.hashes[i];
        if ((hash == HASH_ZERO ? checksum(&location, sizeof(location), 0)
                               : hash >> HASH_FLAG_BITS) %
                sample !=
            0)
            scan->job.hashes[i] = HASH_NONE;
    }
}

void slice_scan_discard(struct slice_scan *scan)
{
    memset(scan->job.hashes, 0, scan->job.count * sizeof(*scan->job.hashes));
    scan->extent_count = scan->layout.count = scan->reflinks.count = 0;
}

static uint64_t find_first_changed(const struct slice_scan *scan, const struct slice *stored)
{
    for (size_t i = 0; i < scan->job.count; i++)
        if (key_of(scan, i, slice_get(stored, i)) != entry_hash(slice_get(stored, i)))
            return location_block(scan->start) + i;
    return NO_BLOCK;
}

int slice_scan_record(struct slice_scanner *scanner, struct slice_scan *scan,
                      struct loggable loggable)
{
    struct scan_ctx *ctx = scanner->ctx;
    struct catalog *catalog = ctx->volume->catalog;
    const uint64_t offset = scan->job.offset;
    if (ctx->env->policy.sample > 1)
        take_sample(scan, ctx);
    TRY(blocklist_load(catalog, scan->start, &scanner->holder));
    scan->first_changed = find_first_changed(scan, &scanner->holder);
    TRY(slice_reflinks_store(ctx, scan));
    const int has_pause = scanner->holder.count > 0 ? logs_has_pause(ctx->volume->catalog) : 0;
    TRY(has_pause);
    loggable.has_pause = has_pause;
    TRY(hand_over(ctx, scan, &scanner->holder, loggable));
    if (scanner->holder.count + scanner->holder.layout.count > 0)
        TRY(extent_cache_drop(catalog, location_file(scan->start), offset,
                              offset + SLICE_BLOCKS * volume_block_size(ctx->volume)));
    const int has_young = update_slice(ctx, scan, loggable, &scanner->holder);
    TRY(has_young);
    for (size_t i = 0; i < scan->extent_count && scan->job.error == 0; i++)
        TRY(extent_cache_add(catalog, &scan->extents[i]));
    return has_young;
}

void slice_scan_free(struct slice_scan *scan)
{
    free(TAKE(scan->extents));
    free(TAKE(scan->reflinks.items));
}

void slice_scanner_free(struct slice_scanner *scanner)
{
    free(TAKE(scanner->summed));
}
