#include "lib/state/logs.h"

#include "lib/state/query.h"

int logs_add(struct catalog *catalog, struct writelog *log)
{
    TRY(catalog_run(catalog, "INSERT INTO logs(host, bytes, entries) VALUES(?, 0, 0)",
                    VALUES(log->host)));
    log->id = catalog_last_id(catalog);
    return 0;
}

int logs_save(struct catalog *catalog, const struct writelog *log)
{
    return catalog_run(catalog, "UPDATE logs SET bytes = ?, entries = ? WHERE id = ?",
                       VALUES(log->bytes, log->entries, log->id));
}

int logs_has(struct catalog *catalog, uint64_t id)
{
    return catalog_get(catalog, "SELECT id FROM logs WHERE id = ?", VALUES(id), &id);
}

int logs_next(struct catalog *catalog, struct writelog *log)
{
    QUERY(query, catalog, "SELECT id, host, bytes, entries FROM logs WHERE id > ? LIMIT 1",
          VALUES(log->id));
    const int found = query_next(&query);
    if (found > 0)
        *log = (struct writelog){query_number(&query, 0), query_number(&query, 1),
                                 query_number(&query, 2), query_number(&query, 3)};
    return found;
}

int logs_next_host(struct catalog *catalog, uint64_t *host)
{
    return catalog_get(catalog, "SELECT host FROM logs WHERE host > ? ORDER BY host LIMIT 1",
                       VALUES(*host), host);
}

int logs_count_all(struct catalog *catalog, uint64_t *entries)
{
    return catalog_get(catalog, "SELECT total(entries) FROM logs", NO_VALUES, entries);
}

int logs_count_of_host(struct catalog *catalog, const struct writelog *open, uint64_t *entries)
{
    return catalog_get(catalog, "SELECT total(iif(id = ?, ?, entries)) FROM logs WHERE host = ?",
                       VALUES(open->id, open->entries, open->host), entries);
}

int logs_note_merged(struct catalog *catalog, uint64_t host, uint64_t after, uint64_t last)
{
    return catalog_run(
        catalog,
        "UPDATE logs SET merged = 1 WHERE id > ? AND id <= ? AND host = ? AND merged IS NULL",
        VALUES(after, last, host));
}

int logs_has_merged(struct catalog *catalog, uint64_t host, uint64_t after)
{
    return catalog_get(catalog, "SELECT id FROM logs WHERE id > ? AND host = ? AND merged LIMIT 1",
                       VALUES(after, host), &after);
}

int logs_pause(struct catalog *catalog, uint64_t last, uint64_t finished)
{
    return catalog_run(catalog, "UPDATE logs SET finished = ? WHERE id = ?",
                       VALUES(finished, last));
}

int logs_find_paused(struct catalog *catalog, uint64_t host, uint64_t *last, uint64_t *finished)
{
    QUERY(query, catalog, "SELECT id, finished FROM logs WHERE finished > 0 AND host = ? LIMIT 1",
          VALUES(host));
    const int found = query_next(&query);
    if (found > 0) {
        *last = query_number(&query, 0);
        *finished = query_number(&query, 1);
    }
    return MIN(found, 0);
}

int logs_has_pause(struct catalog *catalog)
{
    uint64_t one;
    return catalog_get(catalog, "SELECT 1 FROM logs WHERE finished > 0 LIMIT 1", NO_VALUES, &one);
}

int logs_forget_pauses(struct catalog *catalog)
{
    return catalog_run(catalog, "UPDATE logs SET finished = 0", NO_VALUES);
}

int logs_reassign(struct catalog *catalog, uint64_t from, uint64_t to)
{
    return catalog_run(catalog, "UPDATE logs SET host = ?, finished = 0 WHERE host = ?",
                       VALUES(to, from));
}

int logs_reassign_all(struct catalog *catalog, uint64_t to)
{
    return catalog_run(catalog, "UPDATE logs SET host = ?1, finished = 0 WHERE host != ?1",
                       VALUES(to));
}

int logs_delete_through(struct catalog *catalog, uint64_t host, uint64_t last)
{
    return catalog_run(catalog, "DELETE FROM logs WHERE id <= ? AND host = ?", VALUES(last, host));
}

int logs_clear(struct catalog *catalog)
{
    return catalog_run(catalog, "DELETE FROM logs", NO_VALUES);
}
