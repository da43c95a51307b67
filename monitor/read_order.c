#include "monitor/read_order.h"

#include "lib/base/clock.h"

/* A change that only a walk has found has a `due` of 0. Its data is probably not cached. */
struct due_range read_order_due(const struct policy *policy)
{
    return (struct due_range){policy->reads_cached_only, policy->debounces ? wall_ms() : INT64_MAX};
}

bool read_order_is_at_sibling(const struct read_order *order)
{
    return order->siblings_passed < order->sibling_count;
}

int read_order_peek(const struct scan_ctx *ctx, const struct read_order *order,
                    struct queue_position *next)
{
    if (read_order_is_at_sibling(order)) {
        *next = order->siblings[order->siblings_passed];
        return 1;
    }
    *next = order->last;
    return files_next_to_read(ctx->volume->catalog, read_order_due(&ctx->env->policy), next);
}

static uint64_t data_of(struct queue_position file)
{
    return (uint64_t)(RANK_SMALL - file.rank) * MIB;
}

/* In a cluster, another host may claim a sibling before its turn. */
int read_order_pass(const struct scan_ctx *ctx, struct read_order *order,
                    struct queue_position file, uint64_t id)
{
    if (read_order_is_at_sibling(order)) {
        order->siblings_passed++;
        return 0;
    }
    order->last = file;
    order->sibling_count = order->siblings_passed = 0;
    if (file.rank == RANK_SMALL || data_of(file) >= order->group_bytes ||
        ctx->volume->mode->yields_catalog)
        return 0;
    const int count =
        files_siblings_to_read(ctx->volume->catalog, read_order_due(&ctx->env->policy), id, file,
                               order->siblings, SIBLINGS_MAX);
    TRY(count);
    uint64_t bytes = data_of(file);
    size_t kept = 0;
    for (size_t i = 0; i < (size_t)count; i++) {
        if (order->siblings[i].id == id) /* the file itself, under its new ID */
            continue;
        bytes += data_of(order->siblings[i]);
        order->siblings[kept++] = order->siblings[i];
    }
    order->sibling_count = bytes <= order->group_bytes ? kept : 0;
    return 0;
}

void read_order_stay(struct read_order *order, struct queue_position file, uint64_t id)
{
    if (read_order_is_at_sibling(order))
        order->siblings[order->siblings_passed].id = id;
    else if (id < file.id) /* the counter has wrapped */
        order->last = (struct queue_position){file.rank, id - 1};
}
