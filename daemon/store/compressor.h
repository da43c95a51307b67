/* Compresses units with zstd on all cores, in batches. Frames go to unit_index_pack() in the order
 * of the input, so the chunks do not depend on the number of threads. Call it from one thread. */
#pragma once

#include "daemon/store/unit_index.h"

/* Higher levels of zstd gain nothing on data as short as a unit. */
#define COMPRESSION_LEVEL_MAX 19
#define COMPRESSION_LEVEL_DEFAULT 6

struct compressor;

/* Borrows `unit_index`. `memory` bounds the batch buffers and the number of threads. */
int compressor_new(struct unit_index *unit_index, int level, size_t memory,
                   struct compressor **made);
void compressor_free(struct compressor *compressor);

/* Copies a unit into the batch. Flushes first if the batch is full. */
int compressor_add(struct compressor *compressor, const struct unit *unit, const uint8_t *data);

/* Compresses the batch and passes its frames to the unit index. */
int compressor_flush(struct compressor *compressor);
