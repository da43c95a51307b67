/* The order in which a scan takes files. The queue gives the largest first, which brings copies
 * together wherever they are. But the files of one directory are often alike, and a source from an
 * earlier round must be read again. So a large file can be followed by its *siblings*, the other
 * large files of its directory. */
#pragma once

#include "lib/state/file_queues.h"
#include "monitor/ctx.h"

#define SIBLINGS_MAX ((size_t)64)

/* Starts as all zero. It owns nothing, so a copy can look ahead. */
struct read_order {
    struct queue_position last; /* in the queue */
    uint64_t group_bytes;       /* siblings follow if all of them together have no more data */
    struct queue_position siblings[SIBLINGS_MAX];
    size_t sibling_count, siblings_passed;
};

struct due_range read_order_due(const struct policy *policy);

/* Returns 1 and the file that is to be read now, or 0 if none is left. */
int read_order_peek(const struct scan_ctx *ctx, const struct read_order *order,
                    struct queue_position *next);

/* Whether that file is a sibling. If it is not read, the queue gives it again in its turn. */
bool read_order_is_at_sibling(const struct read_order *order);

/* Call one of these with what read_order_peek() gave, and the ID that the file has now. The first
 * moves past the file. After the second, the file comes again. */
int read_order_pass(const struct scan_ctx *ctx, struct read_order *order,
                    struct queue_position file, uint64_t id);
void read_order_stay(struct read_order *order, struct queue_position file, uint64_t id);
