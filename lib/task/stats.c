#include "lib/task/stats.h"

#include "lib/fs/tree.h"

const struct skip_text skip_texts[SKIP_REASONS] = {
    [SKIP_EXCLUDED] = {"excluded", "Excluded"},
    [SKIP_OTHER_MOUNT] = {"other_mount", "On another mount"},
    [SKIP_UNREADABLE] = {"unreadable", "Unreadable"},
    [SKIP_TOO_LARGE] = {"too_large", "Too large for the block size"},
    [SKIP_TOO_DEEP] = {"too_deep", "Nested too deeply"},
    [SKIP_CHANGED] = {"changed", "Changed meanwhile"},
    [SKIP_BUSY] = {"busy", "Busy"},
    [SKIP_SWAP] = {"swap", "In use as swap"},
    [SKIP_NOT_PERMITTED] = {"not_permitted", "Immutable or not permitted"},
    [SKIP_OUTSIDE_PATHS] = {"outside_paths", "Outside the paths"},
    [SKIP_OTHER_HOST] = {"other_host", "Left to the host that uses it"},
    [SKIP_REPEATED] = {"repeated", "Repeated within the file"},
    [SKIP_SNAPSHOT] = {"snapshot", "Held by a snapshot"},
    [SKIP_COMPRESSED] = {"compressed", "Smaller as it is, compressed"},
    [SKIP_REFLINKED_ELSEWHERE] = {"shared_elsewhere", "Held by another reflink"},
    [SKIP_PREALLOCATED] = {"preallocated", "Preallocated"},
    [SKIP_NOT_WORTH_REWRITING] = {"not_worth_rewriting", "Too little gain to rewrite"},
    [SKIP_SHORT_RANGE] = {"short_run", "Shorter than min-run"},
    [SKIP_TOO_MANY_REFERENCES] = {"too_many_references", "Too many references"},
    [SKIP_INCOMPATIBLE] = {"incompatible", "Refused by the filesystem"},
    [SKIP_NO_SPACE] = {"no_space", "Not enough free space"},
    [SKIP_QUOTA] = {"quota", "Too costly under a quota"},
    [SKIP_BLOCK_ADDRESSED] = {"block_addressed", "Addressed by physical block"},
};

void stats_add(struct stats *sum, const struct stats *part)
{
    sum->files_scanned += part->files_scanned;
    sum->files_read += part->files_read;
    sum->files_forgotten += part->files_forgotten;
    sum->bytes_scanned += part->bytes_scanned;
    sum->bytes_read += part->bytes_read;
    sum->blocks_logged += part->blocks_logged;
    sum->blocks_removed += part->blocks_removed;
    sum->blocks_extended += part->blocks_extended;
    sum->index_bytes_read += part->index_bytes_read;
    sum->dedupe_calls += part->dedupe_calls;
    sum->bytes_shared += part->bytes_shared;
    sum->bytes_rewritten += part->bytes_rewritten;
    sum->bytes_released += part->bytes_released;
    sum->bytes_unreserved += part->bytes_unreserved;
    sum->handoffs_posted += part->handoffs_posted;
    sum->handoffs_collected += part->handoffs_collected;
    sum->repairs += part->repairs;
    sum->bytes_saved += part->bytes_saved;
    sum->bytes_collected += part->bytes_collected;
    sum->bytes_maybe_freed += part->bytes_maybe_freed;
    for (size_t i = 0; i < SKIP_REASONS; i++)
        sum->skipped[i] += part->skipped[i];
}

uint64_t stats_skipped(const struct stats *stats)
{
    uint64_t sum = 0;
    for (size_t i = 0; i < SKIP_REASONS; i++)
        sum += stats->skipped[i];
    return sum;
}

enum skip skip_for_error(int error)
{
    if (tree_is_gone(error))
        return SKIP_CHANGED;
    switch (error) {
    case ERROR_DIFFERS:
    case -EDOM:
        return SKIP_CHANGED;
    case ERROR_NO_GAIN:
        return SKIP_NOT_WORTH_REWRITING;
    case -ETXTBSY:
        return SKIP_SWAP;
    case -EAGAIN:
    case -EBUSY:
    case ERROR_IN_USE:
    case ERROR_CONTENDED:
        return SKIP_BUSY;
    case -EPERM:
    case -EROFS:
        return SKIP_NOT_PERMITTED;
    case -ENOSPC:
        return SKIP_NO_SPACE;
    case -EDQUOT:
        return SKIP_QUOTA;
    case -EINVAL:
    case -EOPNOTSUPP:
        return SKIP_INCOMPATIBLE;
    default:
        return SKIP_UNREADABLE;
    }
}
