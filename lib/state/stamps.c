#include "lib/state/stamps.h"

#include "lib/base/hash.h"
#include "lib/state/query.h"

#include <string.h>

/* Widths that SQLite stores in 4 and 6 bytes. */
#define SHORT_DIGEST_BITS 31
#define DIGEST_BITS 47

static uint64_t digest(unsigned bits, struct values values)
{
    uint8_t bytes[8 * sizeof(uint64_t)];
    for (size_t i = 0; i < values.count; i++)
        put_fixed(bytes + 8 * i, values.items[i], 8);
    return checksum(bytes, 8 * values.count, 0) >> (64 - bits);
}

static uint64_t nanoseconds(const struct statx_timestamp *time)
{
    return (uint64_t)time->tv_sec * 1000000000 + time->tv_nsec;
}

struct stamps stamps_of(const struct statx *info, uint64_t subvolume, const char *name)
{
    const uint64_t btime = info->stx_mask & STATX_BTIME ? nanoseconds(&info->stx_btime) : 0;
    struct stamps stamps = {.birth = digest(SHORT_DIGEST_BITS, VALUES(btime))};
    if (S_ISDIR(info->stx_mode)) {
        const uint64_t name_hash = checksum(name, strlen(name), 0);
        /* The inode number is in the high bits, so a walk visits directories roughly in disk
         * order. */
        stamps.stamp =
            DIRECTORY_STAMP_MIN | (info->stx_ino << 31) % DIRECTORY_STAMP_MIN |
            digest(SHORT_DIGEST_BITS, VALUES(subvolume, info->stx_ino, btime, name_hash));
        return stamps;
    }
    stamps.content =
        digest(DIGEST_BITS, VALUES(btime, info->stx_size, nanoseconds(&info->stx_mtime)));
    stamps.access = digest(SHORT_DIGEST_BITS,
                           VALUES(info->stx_mode, info->stx_uid, info->stx_gid, info->stx_nlink));
    stamps.stamp = digest(DIGEST_BITS, VALUES(subvolume, info->stx_ino, stamps.content,
                                              stamps.access, nanoseconds(&info->stx_ctime)));
    return stamps;
}

/* utimensat(2) can set an mtime in the future, but data cannot have changed after the ctime. */
uint64_t data_age_ms(const struct statx *info, uint64_t now)
{
    const uint64_t changed =
        info->stx_mtime.tv_sec < 0
            ? 0
            : MIN(nanoseconds(&info->stx_mtime), nanoseconds(&info->stx_ctime)) / 1000000;
    return now - MIN(changed, now);
}
