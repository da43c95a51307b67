/* Compressing units on all cores, a batch at a time, and packing them in their order. */
#pragma once

#include "lib/store/ledger.h"

/* Higher levels of zstd gain nothing on data as short as a unit. */
#define PRESS_LEVEL_MAX 19
#define PRESS_LEVEL_DEFAULT 6

struct press;

int press_new(struct ledger *ledger, int level, size_t memory, struct press **made);
void press_free(struct press *press);

int press_add(struct press *press, const struct unit *unit, const uint8_t *data);

/* Hands all that was added to the ledger. */
int press_flush(struct press *press);
