#include "lib/state/blocklist.h"

#include "lib/state/query.h"

#define CHECKSUM_SIZE ((size_t)4)

/* A group without entries, and then runs of (count, digest). */
static uint8_t *encode_layout(const struct layout *layout, uint8_t *at)
{
    size_t count = layout->count;
    while (count > 0 && layout->digests[count - 1] == LAYOUT_NONE)
        count--;
    if (count > 0)
        at = put_varint(put_varint(at, 0), 0);
    for (size_t first = 0, end = 0; first < count; first = end) {
        while (end < count && layout->digests[end] == layout->digests[first])
            end++;
        at = put_fixed(put_varint(at, end - first), layout->digests[first], LAYOUT_DIGEST_SIZE);
    }
    return at;
}

static void decode_layout(struct decoder *in, struct layout *layout)
{
    while (decoder_left(in) > 0 && !in->failed) {
        const uint64_t count = get_varint(in);
        const uint32_t digest = (uint32_t)get_fixed(in, LAYOUT_DIGEST_SIZE);
        in->failed |= count > SLICE_BLOCKS - layout->count;
        for (size_t i = 0; i < count && !in->failed; i++)
            layout->digests[layout->count++] = digest;
    }
}

/* The format is groups of (blocks skipped, count, that many entries), the layout if there is one,
 * and a checksum. That is seeded with the location, so a slice under the wrong key is detected. */
size_t slice_encode(const struct slice *slice, uint8_t *bytes)
{
    uint8_t *at = bytes;
    for (size_t done = 0; done < slice->count;) {
        size_t first = done;
        while (first < slice->count && slice->entries[first] == HASH_NONE)
            first++;
        size_t end = first;
        while (end < slice->count && slice->entries[end] != HASH_NONE)
            end++;
        if (end > first)
            at = put_varint(put_varint(at, first - done), end - first);
        for (size_t i = first; i < end; i++)
            at = put_fixed(at, slice->entries[i], ENTRY_SIZE);
        done = end;
    }
    at = encode_layout(&slice->layout, at);
    if (at > bytes)
        at = put_fixed(at, checksum(bytes, (size_t)(at - bytes), slice->start), CHECKSUM_SIZE);
    return (size_t)(at - bytes);
}

int slice_decode(struct decoder in, uint64_t start, struct slice *slice)
{
    slice->start = start;
    slice_clear(slice);
    if (decoder_left(&in) < CHECKSUM_SIZE)
        return ERROR_CATALOG_DAMAGED;
    in.end -= CHECKSUM_SIZE;
    struct decoder trailer = decoder_over(in.end, CHECKSUM_SIZE);
    if (get_fixed(&trailer, CHECKSUM_SIZE) != (uint32_t)checksum(in.at, decoder_left(&in), start))
        return ERROR_CATALOG_DAMAGED;
    while (decoder_left(&in) > 0 && !in.failed) {
        const uint64_t skipped = get_varint(&in);
        const uint64_t count = get_varint(&in);
        if (skipped > SLICE_BLOCKS || count > SLICE_BLOCKS ||
            slice->count + skipped + count > SLICE_BLOCKS)
            return ERROR_CATALOG_DAMAGED;
        if (count == 0)
            decode_layout(&in, &slice->layout);
        const size_t first = slice->count + skipped;
        for (size_t i = first; i < first + count; i++)
            slice_set(slice, i, get_fixed(&in, ENTRY_SIZE));
    }
    return in.failed ? ERROR_CATALOG_DAMAGED : 0;
}

static int load_between(struct catalog *catalog, uint64_t first, uint64_t last, struct slice *slice)
{
    QUERY(query, catalog, "SELECT slice, hashes FROM lists WHERE slice BETWEEN ? AND ? LIMIT 1",
          VALUES(first, last));
    const int found = query_next(&query);
    if (found <= 0)
        return found;
    TRY(slice_decode(query_bytes(&query, 1), query_number(&query, 0) * SLICE_BLOCKS, slice));
    return 1;
}

int blocklist_load(struct catalog *catalog, uint64_t location, struct slice *slice)
{
    slice->start = align_down(location, SLICE_BLOCKS);
    slice_clear(slice);
    TRY(load_between(catalog, location / SLICE_BLOCKS, location / SLICE_BLOCKS, slice));
    return 0;
}

int blocklist_next(struct catalog *catalog, uint64_t file, uint64_t block, struct slice *slice)
{
    const uint64_t base = location_make(file, 0) / SLICE_BLOCKS;
    return load_between(catalog, base + divide_up(block, SLICE_BLOCKS),
                        base + FILE_BLOCKS_MAX / SLICE_BLOCKS - 1, slice);
}

int blocklist_store(struct catalog *catalog, const struct slice *slice)
{
    uint8_t bytes[SLICE_ENCODED_MAX];
    const size_t size = slice_encode(slice, bytes);
    const uint64_t key = slice->start / SLICE_BLOCKS;
    if (size == 0)
        return catalog_run(catalog, "DELETE FROM lists WHERE slice = ?", VALUES(key));
    QUERY(query, catalog, "REPLACE INTO lists VALUES(?, ?)", VALUES(key));
    query_bind(&query, bytes, size);
    return query_next(&query);
}

int editor_flush(struct list_editor *editor)
{
    if (editor->changed)
        TRY(blocklist_store(editor->catalog, &editor->slice));
    editor->changed = false;
    editor->slice.start = editor->slice.count = 0;
    return 0;
}

int editor_get(struct list_editor *editor, uint64_t location, uint64_t *entry)
{
    if (editor->slice.start != align_down(location, SLICE_BLOCKS)) {
        TRY(editor_flush(editor));
        const int result = blocklist_load(editor->catalog, location, &editor->slice);
        if (result < 0) { /* a partly decoded slice must not stay cached */
            editor->slice.start = editor->slice.count = 0;
            return result;
        }
    }
    *entry = slice_get(&editor->slice, location % SLICE_BLOCKS);
    return 0;
}

int editor_set(struct list_editor *editor, uint64_t location, uint64_t entry)
{
    uint64_t old;
    TRY(editor_get(editor, location, &old));
    slice_set(&editor->slice, location % SLICE_BLOCKS, entry);
    editor->changed |= entry != old;
    return 0;
}

int blocklist_has_any(struct catalog *catalog)
{
    uint64_t one;
    return catalog_get(catalog, "SELECT 1 FROM lists LIMIT 1", NO_VALUES, &one);
}

int blocklist_each(struct catalog *catalog, uint64_t start,
                   int (*visit)(const struct slice *slice, void *context), void *context)
{
    QUERY(
        query, catalog,
        "SELECT slice, hashes, slice / ?1 < ?2 OR EXISTS(SELECT 1 FROM files WHERE id = slice / ?1)"
        " FROM lists WHERE slice >= ?3",
        VALUES(FILE_BLOCKS_MAX / SLICE_BLOCKS, FIRST_FILE,
               start > 0 ? start / SLICE_BLOCKS : (uint64_t)INT64_MIN));
    struct slice slice;
    int more;
    while ((more = query_next(&query)) > 0) {
        TRY(slice_decode(query_bytes(&query, 1), query_number(&query, 0) * SLICE_BLOCKS, &slice));
        TRY(query_number(&query, 2) ? visit(&slice, context) : ERROR_CATALOG_DAMAGED);
    }
    return more;
}

int blocklist_clear(struct catalog *catalog)
{
    return catalog_run(catalog, "DELETE FROM lists", NO_VALUES);
}
