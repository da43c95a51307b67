#include "lib/state/blocklist.h"

#define CHECKSUM_SIZE ((size_t)4)

/* Stretches of (entries passed over, entries that follow, those entries), then a checksum. */
size_t chunk_encode(const struct chunk *chunk, uint8_t *bytes)
{
    uint8_t *at = bytes;
    for (size_t done = 0; done < chunk->count;) {
        size_t first = done;
        while (first < chunk->count && chunk->entries[first] == HASH_NONE)
            first++;
        size_t end = first;
        while (end < chunk->count && chunk->entries[end] != HASH_NONE)
            end++;
        if (end > first)
            at = put_varint(put_varint(at, first - done), end - first);
        for (size_t i = first; i < end; i++)
            at = put_fixed(at, chunk->entries[i], ENTRY_SIZE);
        done = end;
    }
    if (at > bytes)
        at = put_fixed(at, checksum(bytes, (size_t)(at - bytes), chunk->start), CHECKSUM_SIZE);
    return (size_t)(at - bytes);
}

int chunk_decode(struct decoder in, uint64_t start, struct chunk *chunk)
{
    chunk->start = start;
    chunk->count = 0;
    if (decoder_left(&in) < CHECKSUM_SIZE)
        return ERROR_CATALOG_DAMAGED;
    in.end -= CHECKSUM_SIZE;
    struct decoder trailer = decoder_over(in.end, CHECKSUM_SIZE);
    if (get_fixed(&trailer, CHECKSUM_SIZE) != (uint32_t)checksum(in.at, decoder_left(&in), start))
        return ERROR_CATALOG_DAMAGED;
    while (decoder_left(&in) > 0 && !in.failed) {
        const uint64_t passed = get_varint(&in);
        const uint64_t count = get_varint(&in);
        if (passed > CHUNK_BLOCKS || count > CHUNK_BLOCKS ||
            chunk->count + passed + count > CHUNK_BLOCKS)
            return ERROR_CATALOG_DAMAGED;
        const size_t first = chunk->count + passed;
        for (size_t i = first; i < first + count; i++)
            chunk_set(chunk, i, get_fixed(&in, ENTRY_SIZE));
    }
    return in.failed ? ERROR_CATALOG_DAMAGED : 0;
}

static int load_between(struct catalog *catalog, uint64_t first, uint64_t last, struct chunk *chunk)
{
    QUERY(query, catalog, "SELECT chunk, hashes FROM lists WHERE chunk BETWEEN ? AND ? LIMIT 1",
          VALUES(first, last));
    const int found = query_next(&query);
    if (found <= 0)
        return found;
    TRY(chunk_decode(query_bytes(&query, 1), query_number(&query, 0) * CHUNK_BLOCKS, chunk));
    return 1;
}

int blocklist_load(struct catalog *catalog, uint64_t location, struct chunk *chunk)
{
    chunk->start = align_down(location, CHUNK_BLOCKS);
    chunk->count = 0;
    TRY(load_between(catalog, location / CHUNK_BLOCKS, location / CHUNK_BLOCKS, chunk));
    return 0;
}

int blocklist_next(struct catalog *catalog, uint64_t file, uint64_t block, struct chunk *chunk)
{
    const uint64_t base = location_make(file, 0) / CHUNK_BLOCKS;
    return load_between(catalog, base + divide_up(block, CHUNK_BLOCKS),
                        base + FILE_BLOCKS_MAX / CHUNK_BLOCKS - 1, chunk);
}

int blocklist_store(struct catalog *catalog, const struct chunk *chunk)
{
    uint8_t bytes[CHUNK_ENCODED_MAX];
    const size_t size = chunk_encode(chunk, bytes);
    const uint64_t key = chunk->start / CHUNK_BLOCKS;
    if (size == 0)
        return catalog_run(catalog, "DELETE FROM lists WHERE chunk = ?", VALUES(key));
    QUERY(query, catalog, "REPLACE INTO lists VALUES(?, ?)", VALUES(key));
    query_bind(&query, bytes, size);
    return query_next(&query);
}

int editor_flush(struct list_editor *editor)
{
    if (editor->changed)
        TRY(blocklist_store(editor->catalog, &editor->chunk));
    editor->changed = false;
    editor->chunk.start = editor->chunk.count = 0;
    return 0;
}

int editor_get(struct list_editor *editor, uint64_t location, uint64_t *entry)
{
    if (editor->chunk.start != align_down(location, CHUNK_BLOCKS)) {
        TRY(editor_flush(editor));
        const int result = blocklist_load(editor->catalog, location, &editor->chunk);
        if (result < 0) { /* or the next call would take the part that was read for the whole */
            editor->chunk.start = editor->chunk.count = 0;
            return result;
        }
    }
    *entry = chunk_get(&editor->chunk, location % CHUNK_BLOCKS);
    return 0;
}

int editor_set(struct list_editor *editor, uint64_t location, uint64_t entry)
{
    uint64_t old;
    TRY(editor_get(editor, location, &old));
    chunk_set(&editor->chunk, location % CHUNK_BLOCKS, entry);
    editor->changed |= entry != old;
    return 0;
}
