#include "index/dedupe/compressed_copy.h"

#include "lib/base/io.h"
#include "lib/fs/compression.h"
#include "lib/fs/extents.h"

#include <sys/stat.h>
#include <zstd.h>

/* The kernel's default. */
#define ZSTD_LEVEL 3

/* zstd's negative levels do no entropy coding, and neither does LZO. */
#define LEVEL_LIKE_LZO (-1)

struct encoder {
    ZSTD_CCtx *zstd;
    size_t size, frame_size;
    uint8_t data[COMPRESSED_EXTENT_MAX];
    uint8_t frame[ZSTD_COMPRESSBOUND(COMPRESSED_EXTENT_MAX)];
};

struct encoder *encoder_new(void)
{
    struct encoder *encoder = calloc(1, sizeof(*encoder));
    if (encoder)
        encoder->zstd = ZSTD_createCCtx();
    if (encoder && !encoder->zstd)
        free(TAKE(encoder));
    return encoder;
}

void encoder_free(struct encoder *encoder)
{
    if (encoder)
        ZSTD_freeCCtx(encoder->zstd);
    free(encoder);
}

/* The kernel decodes no window above 128 KiB. That of a frame of known size is at most its size. */
static int make_frame(struct encoder *encoder, const uint8_t *data, size_t size, int level)
{
    encoder->size = 0;
    encoder->frame_size =
        ZSTD_compressCCtx(encoder->zstd, encoder->frame, sizeof(encoder->frame), data, size, level);
    return ZSTD_isError(encoder->frame_size) ? -ENOMEM : 0;
}

/* btrfs compresses each block by itself with LZO. */
static int predict_lzo(const struct compressed_copy *copy, size_t *bytes)
{
    *bytes = 0;
    for (size_t at = 0; at < copy->size; at += copy->fs->unit) {
        TRY(make_frame(copy->encoder, copy->data + at, MIN(copy->size - at, copy->fs->unit),
                       LEVEL_LIKE_LZO));
        *bytes += copy->encoder->frame_size;
    }
    return 0;
}

static int compress_extent(const struct compressed_copy *copy, size_t *bytes)
{
    struct encoder *encoder = copy->encoder;
    if (copy->compression == COMPRESSION_LZO)
        return predict_lzo(copy, bytes);
    if (encoder->size != copy->size || memcmp(encoder->data, copy->data, copy->size) != 0) {
        TRY(make_frame(encoder, copy->data, copy->size, ZSTD_LEVEL));
        memcpy(encoder->data, copy->data, copy->size);
        encoder->size = copy->size;
    }
    *bytes = encoder->frame_size;
    return 0;
}

static int write_extent(struct compressed_copy *copy, bool shrinks)
{
    const struct encoder *encoder = copy->encoder;
    if (shrinks && copy->compression == COMPRESSION_ZSTD) {
        const int result = compression_write_zstd(copy->fd, encoder->frame, encoder->frame_size,
                                                  copy->offset, copy->size);
        if (result != -EINVAL && result != -EPERM && result != -ENOTTY)
            return result;
    }
    /* The kernel refuses the property for a file without checksums, which it never compresses. */
    const int requested = compression_request(copy->fd, copy->compression);
    TRY(requested == -EINVAL ? 0 : requested);
    copy->is_left_to_kernel |= shrinks;
    return io_write(copy->fd, copy->data, copy->size, copy->offset);
}

/* btrfs stores data uncompressed unless compression saves a block. */
static int end_extent(struct compressed_copy *copy)
{
    const uint64_t plain = align_up(copy->size, copy->fs->unit);
    size_t bytes = copy->size;
    if (plain > copy->fs->unit)
        TRY(compress_extent(copy, &bytes));
    const uint64_t packed = align_up(bytes, copy->fs->unit);
    if (copy->fd >= 0 && plain > 0)
        TRY(write_extent(copy, packed < plain));
    copy->disk_size += MIN(packed, plain);
    copy->offset += copy->size;
    copy->size = 0;
    return 0;
}

int compressed_copy_extend(struct compressed_copy *copy, size_t *size, uint8_t **place)
{
    if (!copy->data && !(copy->data = malloc(COMPRESSED_EXTENT_MAX)))
        return -ENOMEM;
    if (copy->size == COMPRESSED_EXTENT_MAX)
        TRY(end_extent(copy));
    *size = MIN(*size, COMPRESSED_EXTENT_MAX - copy->size);
    *place = copy->data + copy->size;
    copy->size += *size;
    return 0;
}

/* Sets `disk_size` from the copy's extents. Returns 1 if one is uncompressed and could shrink. */
static int measure_extents(struct compressed_copy *copy)
{
    struct stat info;
    struct extent_cursor cursor;
    const struct extent *extent;
    bool has_plain = false;
    TRY(checked(fstat(copy->fd, &info)));
    extents_start(&cursor, &(struct fs_file){copy->fs, copy->fd, info.st_ino}, 0, copy->offset);
    copy->disk_size = 0;
    int more;
    while ((more = extents_next(&cursor, &extent)) > 0) {
        copy->disk_size += extent->disk_extent.disk_size;
        has_plain |= !(extent->flags & EXTENT_COMPRESSED) && extent->length > copy->fs->unit;
    }
    return more < 0 ? more : has_plain;
}

int compressed_copy_finish(struct compressed_copy *copy)
{
    TRY(end_extent(copy));
    const int has_plain = copy->is_left_to_kernel ? measure_extents(copy) : 0;
    if (has_plain <= 0)
        return has_plain;
    TRY(compression_defragment(copy->fd, 0, copy->offset, copy->compression));
    const int result = measure_extents(copy);
    return MIN(result, 0);
}

void compressed_copy_free(struct compressed_copy *copy)
{
    free(TAKE(copy->data));
}
