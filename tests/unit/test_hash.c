#include "lib/base/hash.h"
#include "tests/unit/support.h"

#define BLOCK 4096
#define SEED UINT64_C(0x0102030405060708)

static uint64_t hash_one(struct hash_method method, unsigned nocow_class, const uint8_t *data,
                         size_t size)
{
    uint64_t hashes[2] = {0};
    assert_ok(hash_method_set_sector_size(&method, BLOCK));
    assert_ok(hash_blocks(&method, nocow_class, data, size, hashes));
    assert_int_equal(hashes[1], 0);
    return hashes[0];
}

/* From Python: int.from_bytes(hashlib.new(name, seed + block).digest()[:8], "little") % 2**53 & ~1,
 * with the seed as eight little-endian bytes. */
static void sha_hashes_have_known_values(void **state)
{
    (void)state;
    uint8_t data[BLOCK + 3];
    uint64_t hashes[2];
    for (size_t i = 0; i < BLOCK; i++)
        data[i] = i % 251;
    memcpy(data + BLOCK, (uint8_t[]){'a', 'b', 'c'}, 3);
    assert_ok(
        hash_blocks(&(struct hash_method){.kind = HASH_SHA1, .block_size = BLOCK, .seed = SEED}, 0,
                    data, sizeof(data), hashes));
    assert_int_equal(hashes[0], 0xdaadd2748666c);
    assert_int_equal(hashes[1], 0x117bff0b2492d8);
    assert_ok(
        hash_blocks(&(struct hash_method){.kind = HASH_SHA256, .block_size = BLOCK, .seed = SEED},
                    0, data, sizeof(data), hashes));
    assert_int_equal(hashes[0], 0x4ff196af5c358);
    assert_int_equal(hashes[1], 0xa766679b5fa8);
}

/* From: printf abc | xxhsum -H3 */
static void xxh3_has_a_known_value(void **state)
{
    (void)state;
    const uint64_t digest = 0x78af5f94892f3950;
    assert_int_equal(checksum("abc", 3, 0), digest);
    assert_int_equal(block_digest((const uint8_t *)"abc", 3), digest);
    const struct hash_method method = {.kind = HASH_XXH3, .block_size = BLOCK, .seed = SEED};
    const uint64_t hash = checksum("\x50\x39\x2f\x89\x94\x5f\xaf\x78", 8, SEED) % HASH_LIMIT & ~3UL;
    assert_int_equal(hash_one(method, 0, (const uint8_t *)"abc", 3), hash);
    assert_int_equal(hash_of_digest(&method, 0, digest), hash);
}

static void only_a_whole_block_of_zeros_is_zero(void **state)
{
    (void)state;
    uint8_t data[BLOCK] = {0};
    for (enum hash_kind kind = 0; kind < HASH_KINDS; kind++) {
        const struct hash_method method = {.kind = kind, .block_size = BLOCK, .seed = SEED};
        assert_int_equal(hash_one(method, 0, data, BLOCK), HASH_ZERO);
        assert_int_equal(hash_one(method, 1, data, BLOCK), HASH_ZERO);
        assert_true(hash_one(method, 0, data, BLOCK - 1) > HASH_ZERO);
        for (size_t i = 0; i < BLOCK; i += 63) {
            data[i] = 1;
            assert_true(hash_one(method, 0, data, BLOCK) > HASH_ZERO);
            data[i] = 0;
        }
    }
}

static void nocow_classes_and_seeds_keep_hashes_apart(void **state)
{
    (void)state;
    uint8_t data[BLOCK] = {0};
    for (int round = 0; round < 300; round++) {
        const struct hash_method method = {
            .kind = round % HASH_KINDS, .block_size = BLOCK, .seed = SEED};
        const struct hash_method reseeded = {
            .kind = method.kind, .block_size = BLOCK, .seed = SEED + 1};
        data[random_below(BLOCK)] = 1;
        for (unsigned nocow_class = 0; nocow_class < 2; nocow_class++) {
            const uint64_t hash = hash_one(method, nocow_class, data, BLOCK);
            assert_in_range(hash, HASH_ZERO + 1, HASH_LIMIT - 1);
            assert_int_equal(hash % 2, nocow_class);
            assert_int_not_equal(hash_one(reseeded, nocow_class, data, BLOCK), hash);
        }
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(sha_hashes_have_known_values),
        cmocka_unit_test(xxh3_has_a_known_value),
        cmocka_unit_test(only_a_whole_block_of_zeros_is_zero),
        cmocka_unit_test(nocow_classes_and_seeds_keep_hashes_apart),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
