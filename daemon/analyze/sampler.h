/* Sums a weight over distinct hashes, in fixed memory. When its table is full, it keeps only half
 * of all hashes from then on, and counts each of those twice. */
#pragma once

#include "lib/base/util.h"

struct sampler {
    struct sample {
        uint64_t hash; /* 0 in a free place */
        uint64_t weight;
    } * table;
    size_t capacity, count;
    unsigned halvings;
};

int sampler_init(struct sampler *sampler, size_t memory);
void sampler_free(struct sampler *sampler);

/* Where to put the weight of a hash that is new and in the sample, or else NULL. */
uint64_t *sampler_add(struct sampler *sampler, uint64_t hash);

/* `*error` is the sum's at 95%. */
uint64_t sampler_sum(const struct sampler *sampler, uint64_t *error);
