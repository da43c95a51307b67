/* Compressing units on all cores, a batch at a time, and packing them in their order. */
#pragma once

#include "daemon/store/unit_index.h"

/* Higher levels of zstd gain nothing on data as short as a unit. */
#define COMPRESSION_LEVEL_MAX 19
#define COMPRESSION_LEVEL_DEFAULT 6

struct compressor;

int compressor_new(struct unit_index *unit_index, int level, size_t memory,
                   struct compressor **made);
void compressor_free(struct compressor *compressor);

int compressor_add(struct compressor *compressor, const struct unit *unit, const uint8_t *data);

/* Hands all that was added to the ledger. */
int compressor_flush(struct compressor *compressor);
