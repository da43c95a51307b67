/* What a volume lacks after ENOSPC or EDQUOT, and the message that says so. */
#pragma once

#include "lib/state/volume_paths.h"

/* With less free space than this, the arena is punched before the catalog is opened. */
#define URGENT_SPACE (8 * MIB)

enum shortage {
    SHORTAGE_DATA,
    SHORTAGE_METADATA,
    SHORTAGE_INODES,
    SHORTAGE_QUOTA,
};

static inline bool is_shortage(int error)
{
    return error == -ENOSPC || error == -EDQUOT;
}

static inline bool is_nearly_full(const struct fs_space *space)
{
    return space->available <= MAX(space->total / 50, URGENT_SPACE);
}

/* `error` is -ENOSPC or -EDQUOT. */
enum shortage shortage_of(const struct volume_paths *paths, int error);

/* The free space that a pass needs if its state grows by `growth` bytes. */
uint64_t shortage_room_for(uint64_t growth);

/* Logs "cannot `failed`", what is lacking, how much, and the remedy. `needed` is from
 * shortage_room_for(), or 0 if the work that is left is unknown. */
void shortage_explain(const struct volume_paths *paths, const char *failed, int error,
                      uint64_t needed);
