#include "daemon/store/push.h"

#include "daemon/store/compressor.h"
#include "daemon/store/contents.h"
#include "daemon/store/hints.h"
#include "daemon/store/unit_index.h"
#include "lib/base/clock.h"
#include "lib/base/hash.h"
#include "lib/base/io.h"
#include "lib/base/log.h"
#include "lib/fs/tree.h"

#define READ_SIZE ((size_t)MIB)

struct push_ctx {
    struct push *push;
    struct unit_index *unit_index;
    struct compressor *compressor;
    struct manifest *manifest; /* a temporary one, without locations */
    struct sha256 *sha;
    int hints;        /* the spool */
    struct unit unit; /* the unit that is being built */
    uint8_t unit_data[UNIT_SIZE_MAX];
    uint8_t data[READ_SIZE];
};

static void push_ctx_free(struct push_ctx *ctx)
{
    compressor_free(ctx->compressor);
    unit_index_free(ctx->unit_index);
    manifest_free(ctx->manifest);
    sha256_free(ctx->sha);
    free(ctx);
}
DEFINE_CLEANUP(struct push_ctx *, push_ctx_free)

static int end_unit(struct push_ctx *ctx)
{
    struct unit *unit = &ctx->unit;
    if (unit->size == 0)
        return 0;
    sha256_add(ctx->sha, ctx->unit_data, unit->size);
    TRY(sha256_take(ctx->sha, unit->name));
    TRY(manifest_add(ctx->manifest, unit));
    TRY(hints_spool(ctx->hints, unit->offset, ctx->unit_data, unit->size));
    const int is_new = unit_index_claim(ctx->unit_index, unit->name);
    TRY(is_new);
    if (is_new) {
        TRY(compressor_add(ctx->compressor, unit, ctx->unit_data));
        ctx->push->bytes_new += unit->size;
    }
    unit->size = 0;
    return 0;
}

static int add_block(struct push_ctx *ctx, uint64_t offset, const uint8_t *data, size_t size)
{
    struct unit *unit = &ctx->unit;
    if (is_zero(data, size))
        return 0;
    if (unit->offset + unit->size != offset)
        TRY(end_unit(ctx));
    unit->offset = offset - unit->size;
    unit->digests[unit_blocks(unit)] = block_digest(data, size);
    memcpy(ctx->unit_data + unit->size, data, size);
    unit->size += (uint32_t)size;
    return unit_ends(unit->digests, unit_blocks(unit)) ? end_unit(ctx) : 0;
}

static int cut_input(struct push_ctx *ctx)
{
    const struct push *push = ctx->push;
    struct input *input = push->input;
    uint64_t offset = 0;
    int size;
    while ((size = input_read(input, ctx->data, READ_SIZE, STORE_BLOCK, &offset)) > 0 &&
           input->size <= IMAGE_SIZE_MAX) {
        for (size_t at = 0; at < (size_t)size; at += STORE_BLOCK)
            TRY(add_block(ctx, offset + at, ctx->data + at, MIN((size_t)size - at, STORE_BLOCK)));
        push->on_progress(push->context, offset + (size_t)size, input->is_file ? input->size : 0);
    }
    TRY(size);
    if (input->size > IMAGE_SIZE_MAX)
        return log_failure(ERROR_LOGGED, "%s is larger than 64 TiB, which is the limit",
                           input->name);
    TRY(end_unit(ctx));
    TRY(compressor_flush(ctx->compressor));
    return unit_index_flush(ctx->unit_index);
}

static int refuse_name(const struct push *push)
{
    return log_failure(
        ERROR_LOGGED,
        "%s has another image named %s; choose a new name, or replace it with --force",
        push->store->name, push->name);
}

/* Returns 1 and the header if an image has the name. The header of a damaged one is all zero. */
static int find_existing(const struct push *push, struct manifest_header *header)
{
    AUTO_CLOSE int fd = store_open_file(push->store, image_path(push->name).text);
    AUTO_MANIFEST struct manifest *manifest = NULL;
    if (tree_is_gone(fd))
        return 0;
    const int result = fd < 0 ? fd : manifest_open(fd, &manifest);
    *header = result == 0 ? manifest->header : (struct manifest_header){0};
    return result == 0 || result == ERROR_DAMAGED
               ? 1
               : store_explain(push->store, image_path(push->name).text, result);
}

/* An image with equal content is replaced even without `replaces`. That repairs it if some of its
 * chunks were lost. */
static int publish(struct push_ctx *ctx, int fd)
{
    const struct push *push = ctx->push;
    struct manifest_header other;
    const int result = unit_index_publish(ctx->unit_index, fd, push->name, push->replaces);
    if (result != -EEXIST)
        return result;
    const int found = find_existing(push, &other);
    TRY(found);
    if (!found || memcmp(other.content, push->header.content, SHA256_SIZE) != 0)
        return refuse_name(push);
    return unit_index_publish(ctx->unit_index, fd, push->name, true);
}

static int write_image(struct push_ctx *ctx, int fd)
{
    struct push *push = ctx->push;
    TRY(fd);
    AUTO_CLOSE int hints = io_temporary(push->store->directory);
    TRY(ctx->hints = hints);
    TRY(manifest_create(fd, &ctx->manifest));
    TRY(unit_index_new(push->store, &ctx->unit_index));
    TRY(compressor_new(ctx->unit_index, push->level, push->memory, &ctx->compressor));
    TRY(unit_index_load(ctx->unit_index));
    TRY(cut_input(ctx));
    TRY(manifest_finish(ctx->manifest, push->input->size, wall_ms() / 1000));
    push->header = ctx->manifest->header;
    push->bytes_written = ctx->unit_index->bytes_written + push->header.length;
    TRY(hints_publish(push->store, fd, hints, &push->bytes_written));
    /* Every chunk must be durable before a manifest refers to it. */
    TRY(store_sync(push->store));
    return publish(ctx, fd);
}

int push_image(struct push *push)
{
    struct manifest_header other;
    const int is_taken = push->replaces ? 0 : find_existing(push, &other);
    TRY(is_taken);
    if (is_taken && push->input->is_file && other.size != push->input->size)
        return refuse_name(push);

    CLEANUP(push_ctx_free_p) struct push_ctx *ctx = calloc(1, sizeof(*ctx));
    if (!ctx || !(ctx->sha = sha256_new()))
        return -ENOMEM;
    ctx->push = push;
    AUTO_CLOSE int fd = io_temporary(push->store->directory);
    return store_explain(push->store, "", write_image(ctx, fd));
}
