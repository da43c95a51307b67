#include "lib/state/seal.h"

#include "lib/base/io.h"
#include "lib/fs/tree.h"
#include "lib/state/volume.h"

#define SEAL_FILE "seal"

static const struct record_format seal_format = {"dedupsel", 1};

struct inventory {
    uint64_t digest;
    uint64_t bytes;
    bool is_inner;
};

static bool is_arena_name(const char *name)
{
    for (uint64_t id = FIRST_ARENA; is_arena(id); id++)
        if (strcmp(name, arena_name(id)) == 0)
            return true;
    return false;
}

static int take_stock(int dir, const char *name, void *context)
{
    struct inventory *inventory = context;
    struct statx info;
    if (strcmp(name, SEAL_FILE) == 0 || strcmp(name, "locks") == 0)
        return 0;
    const int result = tree_stat(dir, name, &info);
    if (result < 0)
        return result == -ENOENT ? 0 : result;
    if (S_ISDIR(info.stx_mode) && !inventory->is_inner) {
        AUTO_CLOSE int inner = io_open_directory(dir, name, false);
        TRY(inner);
        inventory->is_inner = true;
        TRY(io_list(inner, take_stock, inventory));
        inventory->is_inner = false;
        return 0;
    }
    uint8_t facts[20];
    uint8_t *at = put_fixed(facts, info.stx_size, 8);
    put_fixed(put_fixed(at, (uint64_t)info.stx_mtime.tv_sec, 8), info.stx_mtime.tv_nsec, 4);
    inventory->digest += checksum(facts, sizeof(facts), checksum(name, strlen(name), 0));
    inventory->bytes +=
        is_arena_name(name) ? 0 : MIN(info.stx_blocks * 512, align_up(info.stx_size, 4 * KIB));
    return 0;
}

int seal_save(int state)
{
    struct inventory inventory = {0};
    uint8_t body[8];
    TRY(io_list(state, take_stock, &inventory));
    put_fixed(body, inventory.digest, sizeof(body));
    return record_save(state, SEAL_FILE, &seal_format, body, sizeof(body), false);
}

int seal_holds(int state)
{
    CLEANUP(record_free) struct record record = {0};
    struct inventory inventory = {0};
    const int result = record_load(state, SEAL_FILE, &seal_format, &record);
    if (result < 0)
        return result == -ENOENT || result == ERROR_DAMAGED ? 0 : result;
    TRY(io_list(state, take_stock, &inventory));
    return get_fixed(&record.body, 8) == inventory.digest;
}

int state_size(int state, uint64_t *bytes)
{
    struct inventory inventory = {0};
    TRY(io_list(state, take_stock, &inventory));
    *bytes = inventory.bytes;
    return 0;
}
