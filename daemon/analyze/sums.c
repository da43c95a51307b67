#include "daemon/analyze/sums.h"

#include "lib/base/stop.h"

#define GOLDEN_RATIO UINT64_C(0x9e3779b97f4a7c15)

int sums_init(struct sums *sums, int directory, size_t memory)
{
    sums->capacity = MAX(memory / 2 / sizeof(struct tuple), 1);
    sums->table = calloc(sums->capacity, sizeof(struct tuple));
    sums->sorter = sorter_new(directory, memory / 2);
    return sums->table && sums->sorter ? 0 : -ENOMEM;
}

void sums_free(struct sums *sums)
{
    free(TAKE(sums->table));
    sorter_free(TAKE(sums->sorter));
}

static int evict(struct sums *sums, const struct tuple *sum)
{
    return sum->word[2] ? sorter_add(sums->sorter, sum->word[0], sum->word[1], sum->word[2]) : 0;
}

int sums_add(struct sums *sums, uint64_t first, uint64_t second, uint64_t value)
{
    struct tuple *sum =
        &sums->table[((first * GOLDEN_RATIO + second) * GOLDEN_RATIO >> 32) % sums->capacity];
    if (sum->word[0] != first || sum->word[1] != second) {
        TRY(evict(sums, sum));
        *sum = (struct tuple){{first, second, 0}};
    }
    sum->word[2] += value;
    return 0;
}

int sums_next(struct sums *sums, struct tuple *sum)
{
    if (sums->table) {
        for (size_t i = 0; i < sums->capacity; i++)
            TRY(evict(sums, &sums->table[i]));
        free(TAKE(sums->table));
        TRY(sorter_seek(sums->sorter, 0));
    }
    TRY(stop_check());
    const struct tuple *next = sorter_peek(sums->sorter);
    if (!next)
        return 0;
    *sum = (struct tuple){{next->word[0], next->word[1], 0}};
    for (; next && next->word[0] == sum->word[0] && next->word[1] == sum->word[1];
         next = sorter_peek(sums->sorter)) {
        sum->word[2] += next->word[2];
        TRY(sorter_advance(sums->sorter));
    }
    return 1;
}
