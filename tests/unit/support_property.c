#include "lib/base/io.h"
#include "lib/sort/radix.h"
#include "tests/unit/property.h"

#include <inttypes.h>

struct trial {
    struct property property;
    void *fixture;
    uint64_t seed;
    bool is_unfinished;
};

static uint64_t number_from_environment(const char *name, uint64_t otherwise)
{
    const char *text = getenv(name);
    char *rest = NULL;
    if (!text || !*text)
        return otherwise;
    const uint64_t value = strtoull(text, &rest, 10);
    if (*rest)
        fail_msg("%s must be a number, not '%s'", name, text);
    return value;
}

int property_enter(void **state)
{
    struct trial *trial = calloc(1, sizeof(*trial));
    assert_non_null(trial);
    trial->property = *(const struct property *)*state;
    *state = trial;
    return fixture_enter(&trial->fixture);
}

void property_run(void **state)
{
    struct trial *trial = *state;
    const struct fixture *fixture = trial->fixture;
    const uint64_t first = number_from_environment("SEED", 1);
    const uint64_t cases = number_from_environment("CASES", trial->property.cases);
    assert_true(cases > 0);
    trial->is_unfinished = true;
    for (trial->seed = first; trial->seed - first < cases; trial->seed++) {
        random_start(trial->seed);
        trial->property.check(fixture->dir);
        assert_ok(io_clear_directory(fixture->dir));
    }
    trial->is_unfinished = false;
}

int property_leave(void **state)
{
    AUTO_FREE struct trial *trial = *state;
    if (trial->is_unfinished)
        fprintf(stderr, "To repeat the case that failed: SEED=%" PRIu64 " CASES=1 %s\n",
                trial->seed, program_invocation_name);
    return fixture_leave(&trial->fixture);
}

uint64_t random_size(uint64_t limit)
{
    const uint64_t halvings = random_below(64 - __builtin_clzll(limit));
    return random_below(limit >> halvings);
}

struct random_path random_path(void)
{
    static const char *const names[] = {"a", "b", "ab", "c"};
    struct random_path path = {""};
    char *end = path.text;
    for (size_t depth = one_in(30) ? 0 : 1 + random_below(4); depth > 0; depth--)
        end = stpcpy(stpcpy(end, names[random_below(ARRAY_SIZE(names))]), depth > 1 ? "/" : "");
    return path;
}

int order_tuples(const void *left, const void *right)
{
    const struct tuple *a = left;
    const struct tuple *b = right;
    size_t i = 0;
    while (i < TUPLE_WORDS - 1 && a->word[i] == b->word[i])
        i++;
    return compare_u64(&a->word[i], &b->word[i]);
}
