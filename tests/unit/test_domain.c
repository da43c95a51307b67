#include "lib/state/domain.h"
#include "tests/unit/support.h"

static const struct statx file = {.stx_uid = 1000, .stx_ino = 7};

static uint64_t domain_under(enum share_between mode, size_t base, const char *path)
{
    const struct domain_facts facts = domain_facts_of(&(struct fs_file){0}, path, &file);
    return domain_of(&(struct scope){0}, &(struct scope_root){.base = base, .share_between = mode},
                     &facts);
}

static uint64_t directory_domain(size_t base, const char *path)
{
    return domain_under(SHARE_DIRECTORY, base, path);
}

static bool holds(uint64_t domain, const char *path, const struct statx *info)
{
    const struct domain_facts facts = domain_facts_of(&(struct fs_file){0}, path, info);
    return domain_contains(&(struct scope){0}, domain, &facts);
}

static void a_directory_is_the_first_below_the_served_path(void **state)
{
    (void)state;
    assert_int_equal(directory_domain(3, "srv/a/f"), directory_domain(3, "srv/a/b/c/g"));
    assert_int_equal(directory_domain(3, "srv/f"), directory_domain(3, "srv/g"));
    assert_int_equal(directory_domain(0, "a/f"), directory_domain(0, "a/b/g"));
    assert_int_not_equal(directory_domain(3, "srv/a/f"), directory_domain(3, "srv/ab/f"));
    assert_int_not_equal(directory_domain(3, "srv/f"), directory_domain(3, "srv/a/f"));
    assert_int_not_equal(directory_domain(3, "srv/f"), directory_domain(0, "srv/f"));
    assert_int_not_equal(directory_domain(0, "f"), directory_domain(0, "a/f"));
}

static void a_domain_holds_until_the_file_leaves_it(void **state)
{
    (void)state;
    assert_true(holds(directory_domain(3, "srv/a/f"), "srv/a/b/g", &file));
    assert_false(holds(directory_domain(3, "srv/a/f"), "srv/b/f", &file));
    assert_true(holds(directory_domain(3, "srv/f"), "srv/g", &file));
    assert_false(holds(directory_domain(3, "srv/f"), "srv/a/f", &file));

    const uint64_t owned = domain_under(SHARE_OWNER, 0, "f");
    assert_true(holds(owned, "a/g", &(struct statx){.stx_uid = 1000}));
    assert_false(holds(owned, "f", &(struct statx){.stx_uid = 1001, .stx_ino = 7}));
    assert_true(holds(DOMAIN_ALL, "f", &file));
}

static void keys_differ_by_domain_and_give_their_hash_back(void **state)
{
    (void)state;
    const uint64_t a = directory_domain(0, "a/f");
    const uint64_t b = directory_domain(0, "b/f");
    const struct hash_method method = {.kind = HASH_XXH3, .block_size = 4096, .seed = 1};
    for (unsigned i = 0; i < 1000; i++) {
        uint64_t hash;
        assert_ok(hash_blocks(&method, i % 2, (const uint8_t *)&i, sizeof(i), &hash));
        const uint64_t key = domain_key(a, hash);
        assert_true(key < HASH_LIMIT && key_is_private(key) && !key_is_private(hash));
        assert_int_not_equal(key, domain_key(b, hash));
        assert_int_equal(domain_hash(a, key), hash);
        assert_int_equal(domain_key(DOMAIN_ALL, hash), hash);
        assert_true(key_matches(key, hash));
        assert_false(key_matches(key, hash ^ 4));
    }
    assert_int_equal(domain_key(a, HASH_ZERO), HASH_ZERO);
    assert_int_equal(domain_key(a, HASH_NONE), HASH_NONE);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_directory_is_the_first_below_the_served_path),
        cmocka_unit_test(a_domain_holds_until_the_file_leaves_it),
        cmocka_unit_test(keys_differ_by_domain_and_give_their_hash_back),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
