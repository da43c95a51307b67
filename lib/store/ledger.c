#include "lib/store/ledger.h"

#include "lib/base/io.h"
#include "lib/base/log.h"
#include "lib/base/record.h"
#include "lib/fs/draft.h"
#include "lib/fs/tree.h"
#include "lib/store/contents.h"

#define CHUNK_FULL MIB
_Static_assert(CHUNK_TABLE_MAX + CHUNK_FULL + UNIT_STORED_MAX <= CHUNK_SIZE_MAX,
               "a full chunk fits");

/* A unit that is claimed has no chunk yet. A chunk's table is trusted once all of it was read. */
static const char schema[] =
    "CREATE TABLE units(name BLOB PRIMARY KEY, chunk BLOB, start INT, length INT) WITHOUT ROWID;"
    "CREATE TABLE verdicts(chunk BLOB PRIMARY KEY, is_sound INT) WITHOUT ROWID";

int ledger_new(struct store *store, struct ledger **made)
{
    CLEANUP(ledger_free_p) struct ledger *ledger = calloc(1, sizeof(*ledger));
    if (!ledger || !(ledger->sha = sha256_new()))
        return -ENOMEM;
    ledger->store = store;
    TRY(catalog_open_temporary(schema, &ledger->catalog));
    *made = TAKE(ledger);
    return 0;
}

void ledger_free(struct ledger *ledger)
{
    if (!ledger)
        return;
    catalog_close(ledger->catalog);
    sha256_free(ledger->sha);
    free(ledger);
}

static int enter_table(struct ledger *ledger, const uint8_t *chunk)
{
    const struct chunk_table *table = &ledger->table;
    for (const struct chunk_row *row = table->rows; row < table->rows + table->count; row++) {
        QUERY(query, ledger->catalog,
              "REPLACE INTO units(start, length, name, chunk) VALUES(?, ?, ?, ?)",
              VALUES(row->offset, row->length));
        query_bind(&query, row->name, SHA256_SIZE);
        query_bind(&query, chunk, CHUNK_NAME_SIZE);
        TRY(query_next(&query));
    }
    ledger->table.count = 0;
    return 0;
}

static int note_verdict(struct ledger *ledger, const uint8_t *chunk, bool is_sound)
{
    QUERY(query, ledger->catalog, "REPLACE INTO verdicts(is_sound, chunk) VALUES(?, ?)",
          VALUES(is_sound));
    query_bind(&query, chunk, CHUNK_NAME_SIZE);
    return query_next(&query);
}

/* Returns 1 if reading the chunk has shown no damage. */
static int judge_reading(struct ledger *ledger, const char *path, int result)
{
    if (result != ERROR_DAMAGED && !tree_is_gone(result))
        return result == 0 ? 1 : store_explain(ledger->store, path, result);
    log_warning("%s/%s is corrupt, and is not used", ledger->store->name, path);
    return 0;
}

static int load_chunk(const uint8_t *name, void *context)
{
    struct ledger *ledger = context;
    const struct chunk_path path = chunk_path(name);
    AUTO_CLOSE int fd = store_open_file(ledger->store, path.text);
    const int is_sound =
        judge_reading(ledger, path.text, fd < 0 ? fd : chunk_table_read(fd, &ledger->table));
    if (is_sound > 0)
        return enter_table(ledger, name);
    ledger->table.count = 0;
    return is_sound;
}

int ledger_load(struct ledger *ledger)
{
    return store_each_chunk(ledger->store, load_chunk, ledger);
}

static int examine(struct ledger *ledger, const uint8_t *name)
{
    const struct chunk_path path = chunk_path(name);
    AUTO_CLOSE int fd = store_open_file(ledger->store, path.text);
    const int is_sound =
        judge_reading(ledger, path.text, fd < 0 ? fd : chunk_read(fd, name, &ledger->old));
    TRY(is_sound < 0 ? is_sound : note_verdict(ledger, name, is_sound));
    return is_sound;
}

/* Returns 1 if the unit is claimed, or is in a sound chunk. */
static int has_unit(struct ledger *ledger, const uint8_t *name)
{
    QUERY(query, ledger->catalog,
          "SELECT chunk, is_sound IS NULL, is_sound FROM units LEFT JOIN verdicts USING(chunk) "
          "WHERE name = ?",
          NO_VALUES);
    query_bind(&query, name, SHA256_SIZE);
    const int found = query_next(&query);
    if (found <= 0)
        return found;
    uint8_t chunk[CHUNK_NAME_SIZE];
    struct decoder in = query_bytes(&query, 0);
    get_bytes(&in, chunk, sizeof(chunk));
    return in.failed                 ? 1
           : query_number(&query, 1) ? examine(ledger, chunk)
                                     : query_number(&query, 2) != 0;
}

int ledger_claim(struct ledger *ledger, const uint8_t name[SHA256_SIZE])
{
    const int is_there = has_unit(ledger, name);
    if (is_there != 0)
        return MIN(is_there, 0);
    QUERY(query, ledger->catalog, "REPLACE INTO units(name) VALUES(?)", NO_VALUES);
    query_bind(&query, name, SHA256_SIZE);
    TRY(query_next(&query));
    return 1;
}

int ledger_pack(struct ledger *ledger, const struct chunk_row *row, const uint8_t *frame)
{
    ledger->table.rows[ledger->table.count++] = *row;
    memcpy(ledger->bytes + CHUNK_TABLE_MAX + ledger->packed, frame, row->length);
    ledger->packed += row->length;
    return ledger->packed >= CHUNK_FULL || ledger->table.count == CHUNK_UNITS_MAX
               ? ledger_flush(ledger)
               : 0;
}

/* A file that has the name is this chunk too, or was until it was damaged. */
static int write_chunk(const struct store *store, const char *path, const uint8_t *bytes,
                       size_t length)
{
    AUTO_CLOSE int directory = store_open_parent(store, path);
    CLEANUP(draft_close) struct draft draft = DRAFT_INIT;
    TRY(directory);
    TRY(draft_open(&draft, directory, strrchr(path, '/') + 1, false));
    TRY(io_write(draft.fd, bytes, length, 0));
    return draft_publish(&draft, draft_new_mode(0666), true);
}

int ledger_flush(struct ledger *ledger)
{
    if (ledger->table.count == 0)
        return 0;
    const uint8_t *bytes = chunk_table_encode(&ledger->table, ledger->bytes + CHUNK_TABLE_MAX);
    const size_t length = chunk_length(&ledger->table);
    uint8_t name[SHA256_SIZE];
    sha256_add(ledger->sha, bytes, length);
    TRY(sha256_take(ledger->sha, name));
    const struct chunk_path path = chunk_path(name);
    TRY(store_explain(ledger->store, path.text,
                      write_chunk(ledger->store, path.text, bytes, length)));
    ledger->bytes_written += length;
    ledger->packed = 0;
    TRY(note_verdict(ledger, name, true));
    return enter_table(ledger, name);
}

static int locate(struct ledger *ledger, struct unit *unit)
{
    QUERY(query, ledger->catalog, "SELECT chunk, start, length FROM units WHERE name = ?",
          NO_VALUES);
    query_bind(&query, unit->name, SHA256_SIZE);
    const int found = query_next(&query);
    if (found <= 0)
        return found;
    struct decoder chunk = query_bytes(&query, 0);
    get_bytes(&chunk, unit->stowage.chunk, CHUNK_NAME_SIZE);
    unit->stowage.offset = (uint32_t)query_number(&query, 1);
    unit->stowage.length = (uint32_t)query_number(&query, 2);
    return 0;
}

/* Returns 1 if any unit has moved. */
static int restow(struct ledger *ledger, int from, int to)
{
    AUTO_MANIFEST struct manifest *old = NULL;
    AUTO_MANIFEST struct manifest *new = NULL;
    struct unit unit;
    int more;
    TRY(manifest_open(from, &old));
    TRY(manifest_create(to, &new));
    while ((more = manifest_next(old, &unit)) > 0) {
        TRY(locate(ledger, &unit));
        TRY(manifest_add(new, &unit));
    }
    TRY(more);
    TRY(manifest_finish(new, old->header.size, old->header.pushed));
    ledger->bytes_written += new->header.length;
    return memcmp(old->header.records, new->header.records, SHA256_SIZE) != 0 ||
           old->header.data == 0;
}

int ledger_publish(struct ledger *ledger, int fd, const char *name, bool replaces)
{
    AUTO_CLOSE int directory = store_open_parent(ledger->store, image_path(name).text);
    CLEANUP(draft_close) struct draft draft = DRAFT_INIT;
    int result = directory < 0 ? directory : draft_open(&draft, directory, name, false);
    if (result == 0)
        result = restow(ledger, fd, draft.fd);
    if (result > 0)
        result = draft_publish(&draft, draft_new_mode(0666), replaces);
    return result == -EEXIST && !replaces ? result : store_explain(ledger->store, "images", result);
}
