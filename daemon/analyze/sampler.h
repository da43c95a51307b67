/* Estimates the sum of a weight over distinct hashes, in fixed memory. Each time the table is three
 * quarters full, the sampled range of hashes is halved and the scale is doubled. */
#pragma once

#include "lib/base/util.h"

struct sampler {
    struct sample {
        uint64_t hash; /* 0 in a free slot */
        uint64_t weight;
    } * table;
    size_t capacity, count;
    unsigned halvings;
};

int sampler_init(struct sampler *sampler, size_t memory);
void sampler_free(struct sampler *sampler);

/* Returns where to store the weight of a hash that is new and in the sample, else NULL. */
uint64_t *sampler_add(struct sampler *sampler, uint64_t hash);

/* Returns the estimated sum, and in `*error` its margin at 95% confidence. */
uint64_t sampler_sum(const struct sampler *sampler, uint64_t *error);
