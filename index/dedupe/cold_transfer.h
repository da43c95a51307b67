/* Deduplicating a range whose destination is not in the page cache, as that of a snapshot never is.
 * Reading it takes longer than the dedupe calls, so two threads take half of a long range each. */
#pragma once

#include "index/dedupe/transfer.h"

/* As transfer_now(), but `*done` is only how many bytes have been shared, in any place. */
int cold_transfer(struct dedupe_ctx *ctx, int source, int destination,
                  const struct dedupe_range *range, uint64_t *done);
