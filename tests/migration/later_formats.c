#include "tests/migration/later_formats.h"

#include "lib/base/io.h"
#include "lib/state/schema.h"

#include <stdarg.h>
#include <stdio.h>

#define STEPS_MAX 100
#define HEADER "shifted:"
#define HEADER_SIZE (sizeof(HEADER) - 1)
#define SHIFTED_SUFFIX ".shifted"

#define SQL_MAX (16 * KIB)
#define CREATE_BY_NAME "CREATE INDEX files_by_name ON files(name, parent);"
#define CREATE_BY_HOST "CREATE INDEX passes_by_host ON passes(host);"

unsigned later_formats = 2;
const struct migration_step *later_extra_step;

/* Copies `size` bytes, and adds `shift` to each. */
static int copy_shifted(int from, uint64_t offset, int to, uint64_t to_offset, uint64_t size,
                        int shift)
{
    uint8_t buffer[64 * KIB];
    for (uint64_t done = 0; done < size; done += sizeof(buffer)) {
        const size_t count = MIN(size - done, sizeof(buffer));
        TRY(io_read_stored(from, buffer, count, offset + done));
        for (size_t i = 0; i < count; i++)
            buffer[i] = (uint8_t)(buffer[i] + shift);
        TRY(io_write(to, buffer, count, to_offset + done));
    }
    return 0;
}

static int encode(struct migration *migration, int from, uint64_t size, const char *directory,
                  const char *name)
{
    AUTO_CLOSE int to = migration_replace_file(migration, directory, name);
    TRY(to);
    TRY(io_write(to, HEADER, HEADER_SIZE, 0));
    return copy_shifted(from, 0, to, HEADER_SIZE, size, 1);
}

static int decode(struct migration *migration, int from, const char *directory, const char *name)
{
    char header[HEADER_SIZE];
    uint64_t size = 0;
    TRY(io_read_stored(from, header, HEADER_SIZE, 0));
    TRY(memcmp(header, HEADER, HEADER_SIZE) == 0 ? 0 : ERROR_DAMAGED);
    TRY(io_size(from, &size));
    AUTO_CLOSE int to = migration_replace_file(migration, directory, name);
    TRY(to);
    return copy_shifted(from, HEADER_SIZE, to, 0, size - HEADER_SIZE, -1);
}

/* The file and its row change together. */
static int encode_log(struct migration *migration, const char *name, int fd)
{
    const uint64_t id = strtoull(name, NULL, 10);
    uint64_t bytes = 0;
    const int found =
        catalog_get(migration->catalog, "SELECT bytes FROM logs WHERE id = ?", VALUES(id), &bytes);
    if (found <= 0)
        return found < 0 ? found : migration_remove_file(migration, "logs", name);
    TRY(catalog_run(migration->catalog, "UPDATE logs SET bytes = bytes + ? WHERE id = ?",
                    VALUES(HEADER_SIZE, id)));
    return encode(migration, fd, bytes, "logs", name);
}

static int decode_log(struct migration *migration, const char *name, int fd)
{
    TRY(catalog_run(migration->catalog, "UPDATE logs SET bytes = bytes - ? WHERE id = ?",
                    VALUES(HEADER_SIZE, strtoull(name, NULL, 10))));
    return decode(migration, fd, "logs", name);
}

/* The file gets another name. */
static int encode_index_file(struct migration *migration, const char *name, int fd)
{
    char renamed[NAME_MAX + 1];
    uint64_t size = 0;
    snprintf(renamed, sizeof(renamed), "%s" SHIFTED_SUFFIX, name);
    TRY(io_size(fd, &size));
    TRY(encode(migration, fd, size, "index", renamed));
    return migration_remove_file(migration, "index", name);
}

static int decode_index_file(struct migration *migration, const char *name, int fd)
{
    char renamed[NAME_MAX + 1];
    snprintf(renamed, sizeof(renamed), "%.*s", (int)(strlen(name) - strlen(SHIFTED_SUFFIX)), name);
    TRY(decode(migration, fd, "index", renamed));
    return migration_remove_file(migration, "index", name);
}

/* Rows change in place, and the position is the last ID that is done. */
static int restore_sizes(struct migration *migration)
{
    uint64_t last = 0;
    TRY(catalog_get(migration->catalog,
                    "SELECT max(id) FROM (SELECT id FROM files WHERE id > ? ORDER BY id LIMIT 256)",
                    VALUES(migration->position), &last));
    if (last == 0)
        return 0;
    TRY(catalog_run(migration->catalog, "UPDATE files SET size = size - 1 WHERE id > ? AND id <= ?",
                    VALUES(migration->position, last)));
    migration->position = last;
    return 1;
}

/* Is made from the real schema, by write_set_aside(). */
static _Thread_local char set_aside[SQL_MAX];

/* The versions count from the real one. */
static const struct migration_step later_steps[] = {
    {"set the old tables aside", 1, .space_percent = 1},
    {"move the block lists", 1, .space_percent = 1,
     .repeat_sql = "INSERT INTO lists SELECT * FROM old_lists ORDER BY slice LIMIT 16;"
                   "DELETE FROM old_lists WHERE slice <= (SELECT max(slice) FROM lists);"},
    {"move the files", 1, .space_percent = 1,
     .repeat_sql = "INSERT INTO files SELECT * FROM old_files ORDER BY id LIMIT 256;"
                   "UPDATE files SET size = size + 1 WHERE id >= (SELECT min(id) FROM old_files);"
                   "DELETE FROM old_files WHERE id <= (SELECT max(id) FROM files);"},
    {"drop the old tables", 1, .sql = "DROP TABLE old_files; DROP TABLE old_lists;"},
    {"index the names", 1, .sql = CREATE_BY_NAME, .space_percent = 200},
    {"encode the logs", 1, .convert = encode_log, .directory = "logs", .suffix = ".log"},
    {"encode the index", 1, .convert = encode_index_file, .directory = "index", .suffix = ""},

    {"restore the sizes", 2, .advance = restore_sizes},
    {"decode the logs", 2, .convert = decode_log, .directory = "logs", .suffix = ".log"},
    {"decode the index", 2, .convert = decode_index_file, .directory = "index",
     .suffix = SHIFTED_SUFFIX},
    {"index the passes", 2, .sql = CREATE_BY_HOST},
};

__attribute__((format(printf, 2, 3))) static void append(char sql[SQL_MAX], const char *format, ...)
{
    const size_t used = strlen(sql);
    va_list arguments;
    va_start(arguments, format);
    const int length = vsnprintf(sql + used, SQL_MAX - used, format, arguments);
    va_end(arguments);
    if (length < 0 || used + (size_t)length >= SQL_MAX)
        abort();
}

/* Copies the real schema, in which `files` and `lists` get a constraint that is always met. Also
 * writes the script that makes both anew with their indexes, whatever their columns are. */
static void write_set_aside(const char *real, char schema[SQL_MAX])
{
    set_aside[0] = '\0';
    for (const char *end; (end = strchr(real, ';')); real = end + 1) {
        char statement[SQL_MAX] = "", name[64] = "", table[64] = "";
        append(statement, "%.*s", (int)(end + 1 - real), real);
        const char *index = strstr(statement, " INDEX ");
        if (!index || sscanf(index, " INDEX %63s ON %63[^(]", name, table) != 2)
            sscanf(statement, "CREATE TABLE %63[^(]", table);
        const bool is_rebuilt = strcmp(table, "files") == 0 || strcmp(table, "lists") == 0;
        if (is_rebuilt && index) {
            append(set_aside, "DROP INDEX %s; %s", name, statement);
        } else if (is_rebuilt) {
            char *last = strrchr(statement, ')');
            const char *rest = real + (last - statement);
            *last = '\0';
            append(statement, ", CHECK(1)%.*s", (int)(end + 1 - rest), rest);
            append(set_aside, "ALTER TABLE %s RENAME TO old_%s; %s", table, table, statement);
        }
        append(schema, "%s", statement);
    }
}

const struct state_format *real_format(void) __asm__("__real_state_format");
const struct state_format *later_format(void) __asm__("__wrap_state_format");

const struct state_format *later_format(void)
{
    static _Thread_local char schema[SQL_MAX];
    static _Thread_local struct migration_step steps[STEPS_MAX];
    static _Thread_local struct state_format format;
    struct migration_step *step = steps;
    uint32_t real_version = 1;
    for (const struct migration_step *real = real_format()->steps; real->version; real++) {
        *step++ = *real;
        real_version = real->version;
    }
    for (size_t i = 0; i < ARRAY_SIZE(later_steps) && later_steps[i].version <= later_formats;
         i++) {
        *step = later_steps[i];
        step->sql = i == 0 ? set_aside : step->sql;
        step++->version += real_version;
    }
    if (later_extra_step) {
        *step = *later_extra_step;
        step++->version = real_version + later_formats;
    }
    *step = (struct migration_step){0};

    schema[0] = '\0';
    if (later_formats >= 1) {
        write_set_aside(real_format()->schema, schema);
        append(schema, CREATE_BY_NAME);
    } else {
        append(schema, "%s", real_format()->schema);
    }
    if (later_formats >= 2)
        append(schema, CREATE_BY_HOST);
    format = (struct state_format){schema, steps};
    return &format;
}
