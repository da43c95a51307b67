#include "lib/sort/radix.h"

#define DIGIT_BITS 8
#define BUCKETS ((size_t)1 << DIGIT_BITS)
#define INSERTION_MAX 32

/* So few tuples are spread in one step, through a copy, over about as many buckets. */
#define SPREAD_BITS_MAX 12
#define SPREAD_MAX ((size_t)3072)

struct digit {
    size_t word;
    unsigned shift;
};

static void insertion_sort(struct tuple *tuples, size_t count)
{
    for (size_t i = 1; i < count; i++) {
        const struct tuple moving = tuples[i];
        size_t at = i;
        for (; at > 0 && tuple_less(&moving, &tuples[at - 1]); at--)
            tuples[at] = tuples[at - 1];
        tuples[at] = moving;
    }
}

/* The digit of `bits` that starts at the highest bit in which the tuples differ. False if all are
 * equal. */
static bool find_digit(const struct tuple *tuples, size_t count, int bits, struct digit *digit)
{
    for (size_t word = 0; word < TUPLE_WORDS; word++) {
        uint64_t differing = 0;
        for (size_t i = 1; i < count; i++)
            differing |= tuples[i].word[word] ^ tuples[0].word[word];
        if (differing) {
            const int width = 64 - __builtin_clzll(differing);
            *digit = (struct digit){word, (unsigned)MAX(width - bits, 0)};
            return true;
        }
    }
    return false;
}

static size_t bucket_of(const struct tuple *tuple, struct digit digit)
{
    return (tuple->word[digit.word] >> digit.shift) % BUCKETS;
}

/* Groups the tuples by digit, and tells where each group ends. */
static void distribute(struct tuple *tuples, size_t count, struct digit digit, size_t *ends)
{
    size_t next[BUCKETS];
    for (size_t i = 0; i < count; i++)
        ends[bucket_of(&tuples[i], digit)]++;
    for (size_t bucket = 0, start = 0; bucket < BUCKETS; bucket++) {
        next[bucket] = start;
        start = ends[bucket] += start;
    }
    /* Each swap settles one tuple. Sweeping, unlike following a cycle, lets the swaps overlap. */
    for (bool unsettled = true; unsettled;) {
        unsettled = false;
        for (size_t bucket = 0; bucket < BUCKETS; bucket++) {
            for (size_t i = next[bucket]; i < ends[bucket]; i++) {
                const struct tuple moving = tuples[i];
                struct tuple *home = &tuples[next[bucket_of(&moving, digit)]++];
                tuples[i] = *home;
                *home = moving;
            }
            unsettled |= next[bucket] < ends[bucket];
        }
    }
}

/* Returns false, and moves nothing, if some bucket would be too full to finish by insertion. It is
 * not inlined, to keep its arrays out of the recursion. */
__attribute__((noinline)) static bool sort_by_spreading(struct tuple *tuples, size_t count)
{
    const int bits = MIN(65 - __builtin_clzll(count), SPREAD_BITS_MAX);
    const size_t mask = ((size_t)1 << bits) - 1;
    struct tuple copy[SPREAD_MAX];
    uint16_t next[1 << SPREAD_BITS_MAX];
    struct digit digit;
    if (!find_digit(tuples, count, bits, &digit))
        return true;
    memset(next, 0, (mask + 1) * sizeof(*next));
    for (size_t i = 0; i < count; i++)
        if (++next[tuples[i].word[digit.word] >> digit.shift & mask] > INSERTION_MAX)
            return false;
    for (size_t bucket = 0, start = 0; bucket <= mask; bucket++) {
        const size_t size = next[bucket];
        next[bucket] = (uint16_t)start;
        start += size;
    }
    memcpy(copy, tuples, count * sizeof(*tuples));
    for (size_t i = 0; i < count; i++)
        tuples[next[copy[i].word[digit.word] >> digit.shift & mask]++] = copy[i];
    insertion_sort(tuples, count);
    return true;
}

/* NOLINTNEXTLINE(misc-no-recursion): each level settles 8 of a tuple's 192 bits. */
void radix_sort(struct tuple *tuples, size_t count)
{
    struct digit digit;
    if (count <= INSERTION_MAX) {
        insertion_sort(tuples, count);
        return;
    }
    if ((count <= SPREAD_MAX && sort_by_spreading(tuples, count)) ||
        !find_digit(tuples, count, DIGIT_BITS, &digit))
        return;
    size_t ends[BUCKETS] = {0};
    distribute(tuples, count, digit, ends);
    for (size_t bucket = 0, start = 0; bucket < BUCKETS; start = ends[bucket++])
        if (ends[bucket] - start > 1)
            radix_sort(tuples + start, ends[bucket] - start);
}
