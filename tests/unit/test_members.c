#include "daemon/pass/cluster.h"
#include "lib/base/io.h"
#include "tests/unit/support.h"

#define HOUR_MS UINT64_C(3600000)
#define AUTO_MEMBERS CLEANUP(members_free) struct members

static const struct members nobody;

static void every_field_survives_a_round_trip(void **state)
{
    const struct fixture *box = *state;
    static struct member saved = {
        .id = 7,
        .heartbeats = 2,
        .heartbeat_ms = 3,
        .boot = {{4, 5}},
        .daemon = {{6, [BOOT_HISTORY_LENGTH - 1] = 8}},
        .duplicate_id_at = 9,
        .is_daemon = true,
        .is_adopted = true,
        .hash = HASH_KINDS - 1,
        .block_size = 65536,
        .paths = UINT64_MAX,
        .pending_blocks = 10,
        .pending_files = 11,
        .pending_handoffs = 12,
        .seen_ms = 3,
    };
    AUTO_MEMBERS members = {0};
    memset(saved.name, 'n', HOST_NAME_SIZE - 1);
    assert_ok(member_save(box->dir, &saved, &nobody));
    assert_ok(members_load(box->dir, 1, 0, &members));
    assert_int_equal(members.count, 1);
    assert_null(members_find(&members, 1));
    const struct member *found = members_find(&members, 7);
    assert_string_equal(found->name, saved.name);
#define SAME(field) assert_int_equal(found->field, saved.field)
    SAME(heartbeats), SAME(heartbeat_ms), SAME(seen_ms), SAME(duplicate_id_at), SAME(is_daemon),
        SAME(is_adopted);
    assert_memory_equal(&found->boot, &saved.boot, sizeof(saved.boot));
    assert_memory_equal(&found->daemon, &saved.daemon, sizeof(saved.daemon));
    SAME(hash), SAME(block_size), SAME(paths);
    SAME(pending_blocks), SAME(pending_files), SAME(pending_handoffs);

    assert_ok(member_remove(box->dir, 7));
    assert_ok(members_load(box->dir, 1, 0, &members));
    assert_int_equal(members.count, 0);
}

/* Host 1 loads the hosts and saves its file. Returns when it last saw a heartbeat of host 2. */
static uint64_t observe(int dir, uint64_t now)
{
    AUTO_MEMBERS members = {0};
    assert_ok(members_load(dir, 1, now, &members));
    assert_ok(member_save(dir, &(struct member){.id = 1}, &members));
    return members_find(&members, 2)->seen_ms;
}

static void observations_use_the_clock_of_the_observer(void **state)
{
    const struct fixture *box = *state;
    struct member other = {.id = 2, .heartbeats = 1, .heartbeat_ms = 9 * HOUR_MS};
    assert_ok(member_save(box->dir, &(struct member){.id = 1}, &nobody));
    assert_ok(member_save(box->dir, &other, &nobody));
    assert_int_equal(observe(box->dir, HOUR_MS), HOUR_MS);
    assert_int_equal(observe(box->dir, 2 * HOUR_MS), HOUR_MS);

    other = (struct member){.id = 2, .heartbeats = 2, .heartbeat_ms = 1};
    assert_ok(member_save(box->dir, &other, &nobody));
    assert_int_equal(observe(box->dir, 3 * HOUR_MS), 3 * HOUR_MS);
    assert_int_equal(observe(box->dir, 0), 3 * HOUR_MS);
    assert_int_equal(observe(box->dir, HOUR_MS), HOUR_MS); /* our own clock was set back */
}

static void a_damaged_file_is_a_silent_daemon(void **state)
{
    const struct fixture *box = *state;
    AUTO_MEMBERS members = {0};
    AUTO_CLOSE int stray = io_open(box->dir, "2", O_RDONLY | O_CREAT);
    assert_true(stray >= 0);
    assert_ok(member_save(box->dir, &(struct member){.id = 2, .heartbeats = 5}, &nobody));
    flip_bit(box->dir, "0000000000000002", 40);
    assert_ok(members_load(box->dir, 1, 0, &members));
    assert_int_equal(members.count, 1);
    assert_true(members.items->id == 2 && members.items->is_daemon &&
                members.items->heartbeats == 0);
}

/* Whether a pass of host 1, with that boot ID and daemon ID, finds a duplicate host ID. */
static bool join(int dir, uint64_t boot, uint64_t daemon)
{
    CLEANUP(cluster_free) struct cluster cluster = CLUSTER_INIT;
    struct volume volume = {.paths.state = dir, .host = {.id = 1, .boot = boot}};
    static const struct settings settings;
    const struct pass_env env = {.volume = &volume, .settings = &settings};
    assert_ok(cluster_join(&cluster, &env, daemon, 0));
    return member_has_duplicate_id(&cluster.self);
}

static void an_earlier_boot_shows_a_duplicate_id_for_a_while(void **state)
{
    const struct fixture *box = *state;
    for (uint64_t boot = 1; boot <= 3; boot++) {
        assert_false(join(box->dir, boot, 10 * boot));
        assert_false(join(box->dir, boot, 0));
        assert_false(join(box->dir, boot, 10 * boot + 1));
    }
    const uint64_t duplicates[][2] = {{2, 0}, {2, 30}}; /* another machine, then another daemon */
    for (size_t i = 0; i < ARRAY_SIZE(duplicates); i++) {
        int heartbeats = 0;
        while (heartbeats < 100 && join(box->dir, duplicates[i][0], duplicates[i][1]))
            heartbeats++;
        assert_in_range(heartbeats, 2, 99);
    }
}

static void many_clones_that_take_turns_are_found(void **state)
{
    const struct fixture *box = *state;
    for (uint64_t boot = 1; boot <= BOOT_HISTORY_LENGTH; boot++)
        assert_false(join(box->dir, boot, 0));
    for (uint64_t boot = 1; boot <= BOOT_HISTORY_LENGTH; boot++)
        assert_true(join(box->dir, boot, 0));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        fixture_test(every_field_survives_a_round_trip),
        fixture_test(observations_use_the_clock_of_the_observer),
        fixture_test(a_damaged_file_is_a_silent_daemon),
        fixture_test(an_earlier_boot_shows_a_duplicate_id_for_a_while),
        fixture_test(many_clones_that_take_turns_are_found),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
