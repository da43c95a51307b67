#include "daemon/analyze/sampler.h"

#include <math.h>

#define CAPACITY_MIN ((size_t)64)
#define CAPACITY_MAX ((size_t)UINT32_MAX)

int sampler_init(struct sampler *sampler, size_t memory)
{
    const size_t capacity = MIN(MAX(memory / sizeof(struct sample), CAPACITY_MIN), CAPACITY_MAX);
    *sampler =
        (struct sampler){.table = calloc(capacity, sizeof(struct sample)), .capacity = capacity};
    return sampler->table ? 0 : -ENOMEM;
}

void sampler_free(struct sampler *sampler)
{
    free(TAKE(sampler->table));
}

static bool is_sampled(const struct sampler *sampler, uint64_t hash)
{
    return hash <= UINT64_MAX >> sampler->halvings;
}

static struct sample *find(const struct sampler *sampler, uint64_t hash)
{
    size_t at = (size_t)((uint32_t)hash * (uint64_t)sampler->capacity >> 32);
    while (sampler->table[at].hash && sampler->table[at].hash != hash)
        at = at + 1 == sampler->capacity ? 0 : at + 1;
    return &sampler->table[at];
}

/* Rehashes in place. The scan starts at a free slot, so with linear probing an entry can only move
 * back toward its home slot. */
static void halve(struct sampler *sampler)
{
    size_t start = 0;
    while (sampler->table[start].hash)
        start++;
    sampler->halvings++;
    for (size_t i = 0; i < sampler->capacity; i++) {
        struct sample *slot = &sampler->table[(start + i) % sampler->capacity];
        const struct sample sample = *slot;
        slot->hash = 0;
        if (sample.hash && is_sampled(sampler, sample.hash))
            *find(sampler, sample.hash) = sample;
        else if (sample.hash)
            sampler->count--;
    }
}

uint64_t *sampler_add(struct sampler *sampler, uint64_t hash)
{
    hash = MAX(hash, 1);
    while (sampler->count > sampler->capacity / 4 * 3)
        halve(sampler);
    struct sample *slot = is_sampled(sampler, hash) ? find(sampler, hash) : NULL;
    if (!slot || slot->hash)
        return NULL;
    sampler->count++;
    *slot = (struct sample){hash, 0};
    return &slot->weight;
}

uint64_t sampler_sum(const struct sampler *sampler, uint64_t *error)
{
    const double scale = ldexp(1, (int)sampler->halvings);
    uint64_t sum = 0;
    double squares = 0;
    for (const struct sample *sample = sampler->table; sample < sampler->table + sampler->capacity;
         sample++) {
        const uint64_t weight = sample->hash ? sample->weight : 0;
        sum += weight;
        squares += (double)weight * (double)weight;
    }
    *error = (uint64_t)ceil(DEVIATIONS_95 * sqrt(squares * scale * (scale - 1)));
    return sum << sampler->halvings;
}
