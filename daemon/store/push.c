#include "daemon/store/push.h"

#include "daemon/store/compressor.h"
#include "daemon/store/contents.h"
#include "daemon/store/unit_index.h"
#include "lib/base/clock.h"
#include "lib/base/hash.h"
#include "lib/base/io.h"
#include "lib/base/log.h"
#include "lib/fs/tree.h"

#define READ_SIZE ((size_t)MIB)

struct pushing {
    struct push *push;
    struct unit_index *unit_index;
    struct compressor *compressor;
    struct manifest *manifest; /* its units are stowed nowhere yet */
    struct sha256 *sha;
    struct unit unit; /* that is being gathered */
    uint8_t unit_data[UNIT_SIZE_MAX];
    uint8_t data[READ_SIZE];
};

static void pushing_free(struct pushing *pushing)
{
    compressor_free(pushing->compressor);
    unit_index_free(pushing->unit_index);
    manifest_free(pushing->manifest);
    sha256_free(pushing->sha);
    free(pushing);
}
DEFINE_CLEANUP(struct pushing *, pushing_free)

static int end_unit(struct pushing *pushing)
{
    struct unit *unit = &pushing->unit;
    if (unit->size == 0)
        return 0;
    sha256_add(pushing->sha, pushing->unit_data, unit->size);
    TRY(sha256_take(pushing->sha, unit->name));
    TRY(manifest_add(pushing->manifest, unit));
    const int is_new = unit_index_claim(pushing->unit_index, unit->name);
    TRY(is_new);
    if (is_new) {
        TRY(compressor_add(pushing->compressor, unit, pushing->unit_data));
        pushing->push->bytes_new += unit->size;
    }
    unit->size = 0;
    return 0;
}

static int add_block(struct pushing *pushing, uint64_t offset, const uint8_t *data, size_t size)
{
    struct unit *unit = &pushing->unit;
    if (is_zero(data, size))
        return 0;
    if (unit->offset + unit->size != offset)
        TRY(end_unit(pushing));
    unit->offset = offset - unit->size;
    unit->digests[unit_blocks(unit)] = block_digest(data, size);
    memcpy(pushing->unit_data + unit->size, data, size);
    unit->size += (uint32_t)size;
    return unit_ends(unit->digests, unit_blocks(unit)) ? end_unit(pushing) : 0;
}

static int cut_input(struct pushing *pushing)
{
    const struct push *push = pushing->push;
    struct input *input = push->input;
    uint64_t offset = 0;
    int size;
    while ((size = input_read(input, pushing->data, READ_SIZE, STORE_BLOCK, &offset)) > 0 &&
           input->size <= IMAGE_SIZE_MAX) {
        for (size_t at = 0; at < (size_t)size; at += STORE_BLOCK)
            TRY(add_block(pushing, offset + at, pushing->data + at,
                          MIN((size_t)size - at, STORE_BLOCK)));
        push->on_progress(push->context, offset + (size_t)size, input->is_file ? input->size : 0);
    }
    TRY(size);
    if (input->size > IMAGE_SIZE_MAX)
        return log_failure(ERROR_LOGGED, "%s is larger than 64 TiB, which is the limit",
                           input->name);
    TRY(end_unit(pushing));
    TRY(compressor_flush(pushing->compressor));
    return unit_index_flush(pushing->unit_index);
}

static int refuse_name(const struct push *push)
{
    return log_failure(
        ERROR_LOGGED,
        "%s has another image named %s; choose a new name, or replace it with --force",
        push->store->name, push->name);
}

/* Returns 1 and the header of the image that has the name. That of a damaged one is all zero. */
static int find_namesake(const struct push *push, struct manifest_header *header)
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

/* Writing an equal image again mends it, if chunks of it were lost. */
static int publish(struct pushing *pushing, int fd)
{
    const struct push *push = pushing->push;
    struct manifest_header other;
    const int result = unit_index_publish(pushing->unit_index, fd, push->name, push->replaces);
    if (result != -EEXIST)
        return result;
    const int found = find_namesake(push, &other);
    TRY(found);
    if (!found || memcmp(other.content, push->header.content, SHA256_SIZE) != 0)
        return refuse_name(push);
    return unit_index_publish(pushing->unit_index, fd, push->name, true);
}

static int push_through(struct pushing *pushing, int fd)
{
    struct push *push = pushing->push;
    TRY(fd);
    TRY(manifest_create(fd, &pushing->manifest));
    TRY(unit_index_new(push->store, &pushing->unit_index));
    TRY(compressor_new(pushing->unit_index, push->level, push->memory, &pushing->compressor));
    TRY(unit_index_load(pushing->unit_index));
    TRY(cut_input(pushing));
    TRY(manifest_finish(pushing->manifest, push->input->size, wall_ms() / 1000));
    push->header = pushing->manifest->header;
    push->bytes_written = pushing->unit_index->bytes_written + push->header.length;
    TRY(store_sync(push->store));
    return publish(pushing, fd);
}

int push_image(struct push *push)
{
    struct manifest_header other;
    const int is_taken = push->replaces ? 0 : find_namesake(push, &other);
    TRY(is_taken);
    if (is_taken && push->input->is_file && other.size != push->input->size)
        return refuse_name(push);

    CLEANUP(pushing_free_p) struct pushing *pushing = calloc(1, sizeof(*pushing));
    if (!pushing || !(pushing->sha = sha256_new()))
        return -ENOMEM;
    pushing->push = push;
    AUTO_CLOSE int fd = io_temporary(push->store->directory);
    return store_explain(push->store, "", push_through(pushing, fd));
}
