#include "lib/state/files.h"

#include "lib/state/file_ids.h"
#include "lib/state/query.h"

#define SELECT_ROW                                                                             \
    "SELECT id, parent, subvolume, inode, size, birth, stamp, content, access, flags, resume," \
    " rank, due, since, pause, host, domain, name FROM files "

#define RANKED_SIZE_MIN (64 * MIB)

static int read_row(struct query *query, struct file_row *row)
{
    const int found = query_next(query);
    if (found <= 0)
        return found;
    row->id = query_number(query, 0);
    row->parent = query_number(query, 1);
    row->subvolume = query_number(query, 2);
    row->inode = query_number(query, 3);
    row->size = query_number(query, 4);
    row->stamps = (struct stamps){query_number(query, 5), query_number(query, 6),
                                  query_number(query, 7), query_number(query, 8)};
    row->flags = (unsigned)query_number(query, 9);
    row->resume = query_number(query, 10);
    row->rank = (int64_t)query_number(query, 11);
    row->due = query_number(query, 12);
    row->since = query_number(query, 13);
    row->pause = query_number(query, 14);
    row->host = query_number(query, 15);
    row->domain = query_number(query, 16);
    row->stamps.stamp = stamp_in_domain(row->stamps.stamp, row->domain);
    query_text(query, 17, row->name, sizeof(row->name));
    if (row->id < FIRST_FILE || row->id >= FILE_ID_LIMIT || row->resume > FILE_BLOCKS_MAX)
        return ERROR_CATALOG_DAMAGED;
    return 1;
}

int files_get(struct catalog *catalog, uint64_t id, struct file_row *row)
{
    QUERY(query, catalog, SELECT_ROW "WHERE id = ?", VALUES(id));
    return read_row(&query, row);
}

int files_find(struct catalog *catalog, uint64_t subvolume, uint64_t inode, struct file_row *row)
{
    QUERY(query, catalog, SELECT_ROW "WHERE inode = ? AND subvolume = ?", VALUES(inode, subvolume));
    return read_row(&query, row);
}

int files_next(struct catalog *catalog, struct file_row *row)
{
    QUERY(query, catalog, SELECT_ROW "WHERE id > ? AND NOT flags & ? ORDER BY id LIMIT 1",
          VALUES(row->id, FILE_DIRECTORY));
    return read_row(&query, row);
}

int files_next_in(struct catalog *catalog, struct file_row *row)
{
    return files_list_in(catalog, row, row, 1);
}

int files_first_gone(struct catalog *catalog, struct file_row *row)
{
    QUERY(query, catalog, SELECT_ROW "WHERE " NOT_REMOTE " AND parent = ?2 LIMIT 1",
          VALUES(catalog_owner(catalog), PARENT_GONE));
    return read_row(&query, row);
}

int files_has_lost(struct catalog *catalog, bool or_waiting)
{
    uint64_t id;
    return catalog_get(
        catalog, "SELECT id FROM files WHERE " NOT_REMOTE " AND parent BETWEEN ?2 AND ?3 LIMIT 1",
        VALUES(catalog_owner(catalog), or_waiting ? (uint64_t)INT64_MIN : PARENT_LOST, PARENT_LOST),
        &id);
}

int64_t rank_of(const struct statx *info)
{
    const uint64_t bytes = MIN(info->stx_size, info->stx_blocks * 512);
    return bytes < RANKED_SIZE_MIN ? RANK_SMALL : RANK_SMALL - (int64_t)(bytes / MIB);
}

int files_save(struct catalog *catalog, struct file_row *row)
{
    static const char insert[] =
        "INSERT INTO files(id, parent, subvolume, inode, size, birth, stamp, content, access,"
        " flags, resume, rank, due, since, pause, host, domain, name)"
        " VALUES(?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)";
    static const char update[] =
        "UPDATE files SET parent = ?2, size = ?5, birth = ?6, stamp = ?7, content = ?8,"
        " access = ?9, flags = ?10, resume = ?11, rank = ?12, due = ?13, since = ?14,"
        " pause = ?15, host = ?16, domain = ?17, name = ?18 WHERE id = ?1"
        " AND subvolume = ?3 AND ifnull(inode, ?4) = ?4";
    const struct stamps *stamps = &row->stamps;
    const bool is_new = !row->id;
    if (is_new)
        TRY(file_ids_allocate(catalog, &row->id));
    QUERY(query, catalog, is_new ? insert : update,
          VALUES(row->id, row->parent, row->subvolume, row->inode, row->size, stamps->birth,
                 stamp_in_domain(stamps->stamp, row->domain), stamps->content, stamps->access,
                 row->flags, row->resume, (uint64_t)row->rank, row->due, row->since, row->pause,
                 row->host, row->domain));
    query_bind(&query, row->name, strlen(row->name));
    TRY(query_next(&query));
    return 0;
}

int files_save_progress(struct catalog *catalog, const struct file_row *row)
{
    return catalog_run(
        catalog,
        "UPDATE files SET flags = ?, resume = ?, due = ?, since = ?, pause = ? WHERE id = ?",
        VALUES(row->flags, row->resume, row->due, row->since, row->pause, row->id));
}

int files_renumber(struct catalog *catalog, struct file_row *row)
{
    TRY(catalog_run(catalog, "DELETE FROM files WHERE id = ?", VALUES(row->id)));
    row->id = 0;
    return files_save(catalog, row);
}

int files_claim(struct catalog *catalog, struct file_row *row)
{
    if (row->host || !catalog_owner(catalog))
        return 0;
    row->host = catalog_owner(catalog);
    return files_save(catalog, row);
}

int files_mark(struct catalog *catalog, uint64_t id, unsigned set, unsigned clear)
{
    return catalog_run(catalog, "UPDATE files SET flags = (flags & ~?) | ? WHERE id = ?",
                       VALUES(clear, set, id));
}

int files_lose(struct catalog *catalog, uint64_t id)
{
    return catalog_run(catalog, "UPDATE files SET parent = ?, host = ? WHERE id = ? AND parent > 0",
                       VALUES(PARENT_LOST, catalog_owner(catalog), id));
}

int files_lose_all_in(struct catalog *catalog, uint64_t directory)
{
    return catalog_run(catalog, "UPDATE files SET parent = ?, host = ? WHERE parent = ?",
                       VALUES(PARENT_LOST, catalog_owner(catalog), directory));
}

int files_lose_subvolume(struct catalog *catalog, uint64_t subvolume, uint64_t spared)
{
    return catalog_run(
        catalog,
        "UPDATE files SET parent = ?, host = ? WHERE subvolume = ? AND id != ? AND parent > ?",
        VALUES(PARENT_LOST, catalog_owner(catalog), subvolume, spared, PARENT_NONE));
}

int files_mark_subvolume(struct catalog *catalog, uint64_t subvolume, unsigned set)
{
    return catalog_run(catalog,
                       "UPDATE files SET flags = flags | ? WHERE subvolume = ? AND NOT flags & ?",
                       VALUES(set, subvolume, FILE_DIRECTORY));
}

int files_inherit(struct catalog *catalog, uint64_t from, uint64_t to)
{
    TRY(files_lose_subvolume(catalog, to, NO_FILE));
    TRY(catalog_run(catalog, "UPDATE files SET inode = NULL WHERE subvolume = ?", VALUES(to)));
    return catalog_run(catalog,
                       "UPDATE files SET subvolume = ?, flags = flags | ? WHERE subvolume = ?",
                       VALUES(to, FILE_INHERITED, from));
}

int files_move_all(struct catalog *catalog, uint64_t from, uint64_t to, unsigned spared)
{
    return catalog_run(catalog,
                       "UPDATE files SET parent = ?, host = ? WHERE parent = ? AND NOT flags & ?",
                       VALUES(to, catalog_owner(catalog), from, spared));
}

int files_move_lost(struct catalog *catalog, uint64_t to, unsigned spared)
{
    return catalog_run(catalog,
                       "UPDATE files SET parent = ?2 WHERE " NOT_REMOTE
                       " AND parent = ?3 AND NOT flags & ?4",
                       VALUES(catalog_owner(catalog), to, PARENT_LOST, spared));
}

int files_retire(struct catalog *catalog, uint64_t id)
{
    TRY(files_lose(catalog, id));
    return catalog_run(catalog, "UPDATE files SET inode = NULL WHERE id = ?", VALUES(id));
}

int files_path(struct catalog *catalog, uint64_t top, uint64_t id, char **path)
{
    char text[PATH_LENGTH_MAX + 1];
    char *start = text + PATH_LENGTH_MAX;
    *start = '\0';
    for (size_t depth = 0; id != top; depth++) {
        QUERY(query, catalog, "SELECT parent, name FROM files WHERE id = ?", VALUES(id));
        const int found = query_next(&query);
        if (found <= 0)
            return found < 0 ? found : -ESTALE;
        char name[NAME_MAX + 1];
        query_text(&query, 1, name, sizeof(name));
        const size_t length = strlen(name);
        if (depth >= DEPTH_MAX || length + (depth > 0) > (size_t)(start - text))
            return -ESTALE;
        if (depth > 0)
            *--start = '/';
        start = memcpy(start - length, name, length);
        id = query_number(&query, 0);
    }
    *path = strdup(start);
    return *path ? 0 : -ENOMEM;
}

int files_list_in(struct catalog *catalog, const struct file_row *after, struct file_row *rows,
                  size_t capacity)
{
    QUERY(query, catalog, SELECT_ROW "WHERE parent = ? AND (stamp, id) > (?, ?) ORDER BY stamp, id",
          VALUES(after->parent, stamp_in_domain(after->stamps.stamp, after->domain), after->id));
    size_t count = 0;
    int more = 0;
    while (count < capacity && (more = read_row(&query, &rows[count])) > 0)
        count++;
    return more < 0 ? more : (int)count;
}

int files_list_stamps(struct catalog *catalog, uint64_t directory, uint64_t *stamps,
                      size_t capacity)
{
    QUERY(query, catalog, "SELECT stamp FROM files WHERE parent = ? ORDER BY stamp",
          VALUES(directory));
    size_t count = 0;
    int more = 0;
    while (count < capacity && (more = query_next(&query)) > 0)
        stamps[count++] = query_number(&query, 0);
    return more < 0 ? more : (int)count;
}

int files_first_marked(struct catalog *catalog, unsigned flags, uint64_t *id)
{
    return catalog_get(catalog, "SELECT id FROM files WHERE flags & ? ORDER BY id LIMIT 1",
                       VALUES(flags), id);
}

int files_mark_all_unindexed(struct catalog *catalog)
{
    return catalog_run(catalog, "UPDATE files SET flags = flags | ? WHERE NOT flags & ?",
                       VALUES(FILE_UNINDEXED, FILE_DIRECTORY));
}

int files_disown(struct catalog *catalog, uint64_t host, uint64_t now)
{
    return catalog_run(catalog,
                       "UPDATE files SET host = 0, due = min(due, ?2), since = min(since, ?2)"
                       " WHERE host = ?1",
                       VALUES(host, now));
}

int files_delete(struct catalog *catalog, uint64_t id)
{
    TRY(catalog_run(catalog, "DELETE FROM files WHERE id = ?", VALUES(id)));
    return catalog_changes(catalog) == 0 ? ERROR_CATALOG_DAMAGED : 0;
}

int files_clear(struct catalog *catalog)
{
    return catalog_run(catalog, "DELETE FROM files", NO_VALUES);
}
