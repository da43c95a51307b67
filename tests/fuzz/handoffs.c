/* Handoffs are rows that other hosts have written. An input is a list of steps: such rows, with any
 * values in them, and what a host does with them. An array is the model. */
#include "lib/state/handoffs.h"
#include "lib/base/clock.h"
#include "lib/state/query.h"
#include "lib/state/schema.h"
#include "lib/state/volume.h"
#include "tests/fuzz/support.h"

#define STEPS_MAX 48
#define HOSTS 4
#define LOGS 8
#define EXPIRY_MS UINT64_C(86400000)

enum step {
    STEP_ROW,
    STEP_JUNK_ROW,
    STEP_FILE,
    STEP_LOG,
    STEP_POST,
    STEP_COLLECT,
    STEP_EXPIRE,
    STEP_HOST,
    STEPS,
};

static struct model {
    struct row {
        uint64_t file, owner, sender, after_log;
        bool is_known, is_posted, is_old;
    } rows[STEPS_MAX];
    size_t count;
    uint64_t log_hosts[LOGS]; /* 0 if there is no such log */
} model;

static struct volume volume;

/* Mostly small values, so that the steps hit the same rows. */
static struct row *take_row(struct decoder *in)
{
    const uint64_t first = get_fixed(in, 1);
    const uint64_t file = first < 0xf0 ? first % 8 : get_fixed(in, 8);
    for (size_t i = 0; i < model.count; i++)
        if (model.rows[i].file == file)
            return &model.rows[i];
    model.rows[model.count] = (struct row){.file = file};
    return &model.rows[model.count++];
}

static void put_handoff(struct decoder *in)
{
    struct row *row = take_row(in);
    row->is_posted = true;
    row->sender = get_fixed(in, 1) % HOSTS;
    row->after_log = get_fixed(in, 1) % LOGS;
    /* In days from now, and never near the time of expiry. */
    const int64_t days = 2 * ((int64_t)get_fixed(in, 2) - 0x8000);
    row->is_old = days < 0;
    MUST(catalog_run(
        volume.catalog, "REPLACE INTO requests VALUES(?, ?, ?, ?)",
        VALUES(row->file, row->sender, wall_ms() + (uint64_t)days * EXPIRY_MS, row->after_log)));
}

static void put_junk(struct decoder *in)
{
    struct row *row = take_row(in);
    const struct decoder junk = take_bytes(in, get_fixed(in, 1) % 16);
    row->is_posted = true;
    row->sender = row->after_log = 0;
    QUERY(query, volume.catalog, "REPLACE INTO requests VALUES(?1, ?2, NULL, ?2)",
          VALUES(row->file));
    query_bind(&query, junk.at, decoder_left(&junk));
    MUST(query_next(&query));
}

static void put_file(struct decoder *in)
{
    struct row *row = take_row(in);
    row->is_known = true;
    row->owner = get_fixed(in, 1) % HOSTS;
    MUST(catalog_run(volume.catalog, "REPLACE INTO files(id, host) VALUES(?, ?)",
                     VALUES(row->file, row->owner)));
}

static void put_log(struct decoder *in)
{
    const uint64_t id = 1 + get_fixed(in, 1) % (LOGS - 1);
    model.log_hosts[id] = get_fixed(in, 1) % HOSTS;
    MUST(catalog_run(volume.catalog, "REPLACE INTO logs(id, host) VALUES(?, ?)",
                     VALUES(id, model.log_hosts[id])));
    MUST(catalog_run(volume.catalog, "DELETE FROM logs WHERE host = 0", NO_VALUES));
}

static void post(struct decoder *in)
{
    struct row *row = take_row(in);
    MUST(handoffs_post(volume.catalog, volume.host.id, row->file));
    row->is_posted = true;
    row->is_old = false;
    row->sender = volume.host.id;
    row->after_log = LOGS - 1;
    while (row->after_log > 0 && model.log_hosts[row->after_log] != row->sender)
        row->after_log--;
}

static struct row *next_due(uint64_t after)
{
    const uint64_t owner = catalog_owner(volume.catalog);
    struct row *next = NULL;
    for (struct row *row = model.rows; row < model.rows + model.count; row++)
        if (row->is_posted && row->file > after && row->file <= INT64_MAX &&
            (!owner || !row->owner || row->owner == owner) && !model.log_hosts[row->after_log] &&
            (!next || row->file < next->file))
            next = row;
    return next;
}

static void collect(struct decoder *in)
{
    (void)in;
    uint64_t file = 0;
    for (struct row *due; (due = next_due(file)); due->is_posted = false)
        REQUIRE(handoffs_collect(volume.catalog, &file) == 1 && file == due->file);
    REQUIRE(handoffs_collect(volume.catalog, &file) == 0);
}

static void expire(struct decoder *in)
{
    (void)in;
    MUST(handoffs_expire(volume.catalog, volume.host.id, EXPIRY_MS));
    for (struct row *row = model.rows; row < model.rows + model.count; row++)
        if (row->sender == volume.host.id && row->is_old && (int64_t)row->file > 0)
            row->is_posted = false;
}

static void become_host(struct decoder *in)
{
    const uint64_t host = get_fixed(in, 1) % HOSTS;
    volume.host.id = MAX(host, 1);
    catalog_set_owner(volume.catalog, host);
}

static void check_counts(void)
{
    uint64_t all = 0, ours = 0, count = 0;
    for (const struct row *row = model.rows; row < model.rows + model.count; row++) {
        all += row->is_posted;
        ours += row->is_posted && row->is_known && row->owner == catalog_owner(volume.catalog);
    }
    REQUIRE(handoffs_count(volume.catalog, &count) == 1 && count == ours);
    MUST(catalog_get(volume.catalog, "SELECT count(*) FROM requests", NO_VALUES, &count));
    REQUIRE(count == all);
}

void fuzz_one(struct decoder in)
{
    static void (*const steps[STEPS])(struct decoder *) = {
        put_handoff, put_junk, put_file, put_log, post, collect, expire, become_host};
    model = (struct model){0};
    MUST(catalog_run(volume.catalog, "DELETE FROM requests", NO_VALUES));
    MUST(catalog_run(volume.catalog, "DELETE FROM files", NO_VALUES));
    MUST(catalog_run(volume.catalog, "DELETE FROM logs", NO_VALUES));
    become_host(&in);
    for (size_t i = 0; i < STEPS_MAX && decoder_left(&in) > 0; i++) {
        steps[get_fixed(&in, 1) % STEPS](&in);
        check_counts();
    }
}

void fuzz_set_up(void)
{
    /* clang-format off */
    static const uint8_t downloader[] = {
        1, STEP_FILE, 3, 2, STEP_LOG, 0, 1, STEP_POST, 3, STEP_HOST, 2, STEP_COLLECT,
        STEP_LOG, 0, 0, STEP_COLLECT,
    };
    static const uint8_t expiry[] = {
        1, STEP_ROW, 4, 1, 0, 0, 0, STEP_ROW, 5, 2, 0, 0, 0, STEP_POST, 6, STEP_JUNK_ROW, 7, 1, '1',
        STEP_EXPIRE, STEP_COLLECT,
    };
    /* clang-format on */
    MUST(catalog_open_temporary(catalog_schema, &volume.catalog));
    fuzz_seed(downloader, sizeof(downloader));
    fuzz_seed(expiry, sizeof(expiry));
}
