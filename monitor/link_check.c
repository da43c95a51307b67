#include "monitor/link_check.h"

void link_check_suspect(struct link_check *check, uint64_t id, const struct statx *file)
{
    check->suspects[id % LINK_SUSPECTS] = (struct link_suspect){id, file->stx_nlink};
}

bool link_check_count(struct link_check *check, uint64_t id, const struct statx *directory)
{
    struct link_suspect *suspect = &check->suspects[id % LINK_SUSPECTS];
    const uint64_t changed_ms =
        (uint64_t)directory->stx_ctime.tv_sec * 1000 + directory->stx_ctime.tv_nsec / 1000000;
    return suspect->id == id && suspect->names_left > 0 && changed_ms < check->last_walk_ms &&
           --suspect->names_left == 0;
}
