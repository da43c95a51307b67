#include "lib/task/stats.h"

#include "lib/fs/tree.h"

const struct skip_text skip_texts[SKIP_REASONS] = {
    [SKIP_EXCLUDED] = {"excluded", "Excluded", REASON_EXCLUDED},
    [SKIP_OTHER_MOUNT] = {"other_mount", "On another mount", REASON_OTHER_MOUNT},
    [SKIP_UNREADABLE] = {"unreadable", "Unreadable", REASON_UNREADABLE},
    [SKIP_TOO_LARGE] = {"too_large", "Too large for the block size", REASON_TOO_LARGE},
    [SKIP_TOO_DEEP] = {"too_deep", "Nested too deeply", REASON_TOO_DEEP},
    [SKIP_CHANGED] = {"changed", "Changed meanwhile", REASON_CHANGED},
    [SKIP_BUSY] = {"busy", "Busy", REASON_BUSY},
    [SKIP_SWAP] = {"swap", "In use as swap", REASON_SWAP},
    [SKIP_NOT_PERMITTED] = {"not_permitted", "Immutable or not permitted", REASON_NOT_PERMITTED},
    [SKIP_OUTSIDE_PATHS] = {"outside_paths", "Outside the paths", REASON_OUTSIDE_PATHS},
    [SKIP_OTHER_HOST] = {"other_host", "Left to the host that uses it", REASON_OTHER_HOST},
    [SKIP_REPEATED] = {"repeated", "Repeated within the file", REASON_REPEATED},
    [SKIP_SNAPSHOT] = {"snapshot", "Held by a snapshot", REASON_SNAPSHOT},
    [SKIP_COMPRESSED] = {"compressed", "Smaller as it is, compressed", REASON_COMPRESSED},
    [SKIP_FRAGMENTED] = {"fragmented", "The other copy is fragmented", REASON_FRAGMENTED},
    [SKIP_REFLINKED_ELSEWHERE] = {"shared_elsewhere", "Held by another reflink",
                                  REASON_REFLINKED_ELSEWHERE},
    [SKIP_PREALLOCATED] = {"preallocated", "Preallocated", REASON_PREALLOCATED},
    [SKIP_NOT_WORTH_REWRITING] = {"not_worth_rewriting", "Too little gain to rewrite",
                                  REASON_NOT_WORTH_REWRITING},
    [SKIP_SHORT_RANGE] = {"short_run", "Shorter than min-run", REASON_SHORT_RANGE},
    [SKIP_TOO_MANY_REFERENCES] = {"too_many_references", "Too many references",
                                  REASON_TOO_MANY_REFERENCES},
    [SKIP_INCOMPATIBLE] = {"incompatible", "Refused by the filesystem", REASON_INCOMPATIBLE},
    [SKIP_NO_SPACE] = {"no_space", "Not enough free space", REASON_NO_SPACE},
    [SKIP_QUOTA] = {"quota", "Too costly under a quota", REASON_QUOTA},
    [SKIP_BLOCK_ADDRESSED] = {"block_addressed", "Addressed by physical block",
                              REASON_BLOCK_ADDRESSED},
};

void stats_add(struct stats *sum, const struct stats *part)
{
    sum->files_scanned += part->files_scanned;
    sum->files_read += part->files_read;
    sum->files_forgotten += part->files_forgotten;
    sum->bytes_scanned += part->bytes_scanned;
    sum->bytes_read += part->bytes_read;
    sum->bytes_hashed += part->bytes_hashed;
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
