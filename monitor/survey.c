#include "monitor/survey.h"

#include "lib/state/domain.h"

static int keep_place(struct survey *survey, const struct extent *extent, uint64_t start,
                      uint64_t end)
{
    if (start >= end)
        return 0;
    TRY(array_reserve(&survey->places, &survey->place_capacity, survey->place_count + 1,
                      sizeof(*survey->places)));
    survey->places[survey->place_count++] =
        place_in(extent, location_file(survey->start), start, end);
    return 0;
}

/* Turns a private key of the holder into its hash, or into HASH_NONE if its domain is not known.
 * A slot's is known only where the file has the same key. `holder` starts with an ID of 0. */
static int reveal(struct surveyor *surveyor, struct survey *survey, uint64_t file,
                  struct file_row *holder, size_t index)
{
    struct catalog *catalog = surveyor->work->volume->catalog;
    uint64_t *key = &survey->job.hashes[index];
    if (is_arena(file)) {
        if (surveyor->own.start != survey->start)
            TRY(blocklist_load(catalog, survey->start, &surveyor->own));
        const bool is_ours = entry_hash(slice_get(&surveyor->own, index)) == *key;
        *key = is_ours ? domain_hash(survey->domain, *key) : HASH_NONE;
        return 0;
    }
    if (!holder->id)
        TRY(files_get(catalog, file, holder));
    const bool is_known = holder->id && !(holder->flags & FILE_DISTRUSTED);
    *key = is_known ? domain_hash(holder->domain, *key) : HASH_NONE;
    return 0;
}

/* Copies the hashes of the blocks that lie wholly in `place`, which is at `offset` in our file. */
static int copy_hashes(struct surveyor *surveyor, struct survey *survey, const struct place *place,
                       uint64_t offset)
{
    struct read_job *job = &survey->job;
    struct slice *holder = &surveyor->holder;
    const uint64_t size = volume_block_size(surveyor->work->volume);
    if (offset % size != place->offset % size)
        return 0;
    uint64_t end = offset + place->length;
    if (end == job->file_size && end % size != 0) {
        /* A short last block has the same hash only if the holder ends with the same byte. */
        struct file_row row;
        const int found = files_get(surveyor->work->volume->catalog, place->file, &row);
        TRY(found);
        if (found && row.size == place->offset + place->length &&
            !(row.flags & (FILE_CHANGED | FILE_READING)))
            end = align_up(end, size);
    }
    struct file_row owner = {0};
    for (uint64_t at = align_up(offset, size); at + size <= end; at += size) {
        const uint64_t location = location_make(place->file, (place->offset + at - offset) / size);
        if (holder->start != align_down(location, SLICE_BLOCKS))
            TRY(blocklist_load(surveyor->work->volume->catalog, location, holder));
        const size_t index = (at - job->offset) / size;
        job->hashes[index] = entry_hash(slice_get(holder, location % SLICE_BLOCKS));
        if (key_is_private(job->hashes[index]))
            TRY(reveal(surveyor, survey, place->file, &owner, index));
        job->wanted[index] = job->hashes[index] == HASH_NONE;
    }
    return 0;
}

/* Copies what the arenas or the files know of the bytes from `start` up to `end`. Stops at the
 * first gap, whose range it returns in their stead. */
static int next_gap(struct surveyor *surveyor, struct survey *survey, const struct extent *extent,
                    bool in_arena, uint64_t *start, uint64_t *end)
{
    const uint64_t file = location_file(survey->start);
    while (*start < *end) {
        const struct place wanted = place_in(extent, file, *start, *end);
        struct place found;
        const int known = places_find(surveyor->work, in_arena, &wanted, &found);
        if (known <= 0)
            return known;
        if (found.physical > wanted.physical) {
            *end = *start + (found.physical - wanted.physical);
            return 0;
        }
        TRY(copy_hashes(surveyor, survey, &found, *start));
        if (found.file == file) /* renewing the slice that holds it will drop it */
            TRY(keep_place(survey, extent, *start, *start + found.length));
        *start += found.length;
    }
    return 0;
}

static int use_file_places(struct surveyor *surveyor, struct survey *survey,
                           const struct extent *extent, uint64_t start, uint64_t end)
{
    while (start < end) {
        uint64_t gap_end = end;
        TRY(next_gap(surveyor, survey, extent, false, &start, &gap_end));
        if (extent->flags & EXTENT_SHARED || extent->length >= PRIVATE_PLACE_MIN)
            TRY(keep_place(survey, extent, start, gap_end));
        start = gap_end;
    }
    return 0;
}

static int use_places(struct surveyor *surveyor, struct survey *survey, const struct extent *extent,
                      uint64_t start, uint64_t end)
{
    if (!(extent->flags & EXTENT_SHARED))
        return use_file_places(surveyor, survey, extent, start, end);
    const struct place whole = place_in(extent, NO_FILE, start, end);
    TRY(surveyor->before_lookup(surveyor->context, &whole));
    while (start < end) {
        uint64_t gap_end = end;
        TRY(next_gap(surveyor, survey, extent, true, &start, &gap_end));
        TRY(use_file_places(surveyor, survey, extent, start, gap_end));
        start = gap_end;
    }
    return 0;
}

/* Whether a write would move the extent's data elsewhere, and its address is known exactly. */
static bool is_stable(const struct extent *extent, const struct handle *file)
{
    if (extent->flags & EXTENT_EXACT)
        return extent->flags & EXTENT_SHARED || file->family == 0;
    return (extent->flags & (EXTENT_SHARED | EXTENT_COMPRESSED)) == EXTENT_SHARED;
}

int survey_prepare(struct surveyor *surveyor, struct survey *survey, const struct handle *file,
                   struct extent_cursor *extents, uint64_t block, int *cause)
{
    const uint64_t size = volume_block_size(surveyor->work->volume);
    struct read_job *job = &survey->job;
    survey->start = location_make(file->row.id, block);
    survey->place_count = 0;
    survey->domain = file->row.domain;
    survey->is_distrusted = file->row.flags & FILE_DISTRUSTED;
    surveyor->own.start = 0;
    job->fd = file->file.fd;
    job->family = file->family;
    job->offset = block * size;
    job->file_size = file->info.stx_size;
    const uint64_t limit = MAX(MIN(job->offset + SLICE_BLOCKS * size, job->file_size), job->offset);
    job->count = divide_up(limit - job->offset, size);
    memset(job->wanted, 0, job->count * sizeof(*job->wanted));
    memset(job->hashes, 0, job->count * sizeof(*job->hashes));
    memset(survey->shared, 0, job->count * sizeof(*survey->shared));

    const struct extent *extent;
    for (uint64_t start = job->offset; start < limit; start = extent_end(extent)) {
        const int found = extents_seek(extents, start, &extent);
        *cause = MIN(found, 0);
        if (found <= 0 || extent->offset >= limit)
            break;
        if (extent->flags & EXTENT_UNUSABLE)
            continue;
        start = MAX(start, extent->offset);
        const uint64_t end = MIN(extent_end(extent), limit);
        for (size_t i = (start - job->offset) / size; job->offset + i * size < end; i++) {
            job->wanted[i] = true;
            survey->shared[i] = extent->flags & EXTENT_SHARED;
        }
        if (!is_stable(extent, file))
            continue;
        if (survey->is_distrusted)
            TRY(keep_place(survey, extent, start, end));
        else
            TRY(use_places(surveyor, survey, extent, start, end));
    }
    return 0;
}

bool survey_overlaps(const struct survey *survey, const struct place *place)
{
    for (size_t i = 0; i < survey->place_count; i++)
        if (survey->places[i].physical < place_end(place) &&
            place->physical < place_end(&survey->places[i]))
            return true;
    return false;
}

/* A block that was shared or zero, and had to be read, may have been written anew with the same
 * bytes. Its hash is no news, but its space is. */
static bool is_news(uint64_t old, uint64_t hash, bool was_read)
{
    return entry_hash(old) != hash || (was_read && (old & ENTRY_SHARED || hash == HASH_ZERO));
}

/* A block of the common set stays in it until the next ranking. */
static uint64_t key_of(const struct survey *survey, size_t index, uint64_t old)
{
    const uint64_t hash = index < survey->job.count ? survey->job.hashes[index] : HASH_NONE;
    if (hash == entry_hash(old) && domain_is_common(survey->domain) && !survey->is_distrusted)
        return hash;
    return domain_key(survey->domain, hash);
}

/* What the list is to say of a block. `*logs` tells whether it goes into the write log. */
static uint64_t renew_entry(const struct survey *survey, size_t index, uint64_t old,
                            struct ripeness ripe, bool *logs)
{
    const uint64_t hash = key_of(survey, index, old);
    *logs = false;
    if (hash == HASH_NONE)
        return HASH_NONE;
    const uint64_t shared = survey->shared[index] ? ENTRY_SHARED : 0;
    const bool was_young = old & ENTRY_YOUNG && entry_hash(old) == hash;
    if (!was_young && !is_news(old, hash, survey->job.wanted[index]))
        return old | shared;
    *logs = was_young ? ripe.young_blocks : ripe.new_blocks;
    return hash | shared | (*logs ? 0 : ENTRY_YOUNG);
}

/* Removals and additions each go in one stretch, which keeps the log small. */
static int renew_slice(struct work *work, const struct survey *survey, struct ripeness ripe,
                       struct slice *slice)
{
    const size_t count = MAX(slice->count, survey->job.count);
    bool logs[SLICE_BLOCKS];
    uint64_t differs = 0;
    uint64_t marks = 0;
    for (size_t i = 0; i < count; i++) {
        const uint64_t old = slice_get(slice, i);
        const uint64_t entry = renew_entry(survey, i, old, ripe, &logs[i]);
        if (entry_is_indexed(old) && (entry_hash(old) != entry_hash(entry) || entry & ENTRY_YOUNG))
            TRY(work_log(work, CHANGE_REMOVE, slice->start + i, entry_hash(old)));
        differs += entry != old;
        marks |= entry;
        slice_set(slice, i, entry);
    }
    for (size_t i = 0; i < count; i++)
        if (logs[i])
            TRY(work_log(work, CHANGE_ADD, slice->start + i, entry_hash(slice->entries[i])));
    if (differs)
        TRY(blocklist_store(work->volume->catalog, slice));
    TRY(files_note_change(work->volume->catalog, survey->domain, differs));
    return (marks & ENTRY_YOUNG) != 0;
}

/* A block is chosen by its hash, so that all its copies are. Zeros all have one. */
static void take_sample(struct survey *survey, uint64_t sample)
{
    for (size_t i = 0; i < survey->job.count; i++) {
        const uint64_t location = survey->start + i;
        const uint64_t hash = survey->job.hashes[i];
        if ((hash == HASH_ZERO ? checksum(&location, sizeof(location), 0) : hash >> 2) % sample !=
            0)
            survey->job.hashes[i] = HASH_NONE;
    }
}

void survey_discard(struct survey *survey)
{
    memset(survey->job.hashes, 0, survey->job.count * sizeof(*survey->job.hashes));
    survey->place_count = 0;
}

int survey_record(struct surveyor *surveyor, struct survey *survey, struct ripeness ripe)
{
    struct work *work = surveyor->work;
    struct catalog *catalog = work->volume->catalog;
    const uint64_t offset = survey->job.offset;
    if (work->policy.sample > 1)
        take_sample(survey, work->policy.sample);
    TRY(blocklist_load(catalog, survey->start, &surveyor->holder));
    if (surveyor->holder.count > 0)
        TRY(places_drop(catalog, location_file(survey->start), offset,
                        offset + SLICE_BLOCKS * volume_block_size(work->volume)));
    const int has_young = renew_slice(work, survey, ripe, &surveyor->holder);
    TRY(has_young);
    for (size_t i = 0; i < survey->place_count && survey->job.error == 0; i++)
        TRY(places_add(catalog, &survey->places[i]));
    return has_young;
}

void survey_free(struct survey *survey)
{
    free(TAKE(survey->places));
}
