/* The record's body is a series of varints: the key, four for each sorter, and the numbers. */
#include "lib/state/suspended.h"

#include "lib/base/error.h"
#include "lib/base/io.h"
#include "lib/base/record.h"

#include <stdio.h>

#define VARINT_SIZE_MAX 10

static const struct record_format format = {"dedupsus", 1};

struct sorter_name {
    char text[sizeof(((struct suspended *)NULL)->name) + 2];
};

static struct sorter_name name_of(const struct suspended *work, size_t sorter)
{
    struct sorter_name name;
    (void)snprintf(name.text, sizeof(name.text), "%s.%c", work->name, (char)('0' + sorter));
    return name;
}

int suspended_remove(const struct suspended *work)
{
    TRY(io_remove(work->directory, work->name));
    for (size_t i = 0; i < SUSPENDED_SORTERS_MAX; i++)
        TRY(io_remove(work->directory, name_of(work, i).text));
    return 0;
}

static int save_sorter(const struct suspended *work, size_t i, struct sorter_image *image)
{
    if (!work->sorters[i] || sorter_count(work->sorters[i]) == 0)
        return 0;
    AUTO_CLOSE int fd =
        io_open(work->directory, name_of(work, i).text, O_WRONLY | O_CREAT | O_EXCL);
    TRY(fd);
    TRY(sorter_save(work->sorters[i], fd, image));
    return io_sync(fd);
}

/* The old record goes first and the new one last, so no record describes other files. */
static int save_all(const struct suspended *work)
{
    AUTO_FREE uint8_t *body =
        malloc((1 + 4 * SUSPENDED_SORTERS_MAX + work->count) * VARINT_SIZE_MAX);
    if (!body)
        return -ENOMEM;
    TRY(suspended_remove(work));
    uint8_t *at = put_varint(body, work->key);
    for (size_t i = 0; i < SUSPENDED_SORTERS_MAX; i++) {
        struct sorter_image image = {0};
        TRY(save_sorter(work, i, &image));
        at = put_varint(put_varint(at, image.capacity), image.spill_length);
        at = put_varint(put_varint(at, image.spilled), image.buffered);
    }
    for (size_t i = 0; i < work->count; i++)
        at = put_varint(at, work->numbers[i]);
    return record_save(work->directory, work->name, &format, body, (size_t)(at - body), false);
}

int suspended_save(const struct suspended *work)
{
    const int result = save_all(work);
    return result == -ENOSPC || result == -EDQUOT ? suspended_remove(work) : result;
}

/* Returns 1 if the sorter can be loaded, and with `loads` does that. */
static int load_sorter(const struct suspended *work, size_t i, struct decoder *in, bool loads)
{
    struct sorter_image image;
    uint64_t size = 0;
    image.capacity = get_varint(in);
    image.spill_length = get_varint(in);
    image.spilled = get_varint(in);
    image.buffered = get_varint(in);
    if (image.capacity == 0 || !work->sorters[i])
        return 1;
    AUTO_CLOSE int fd = io_open(work->directory, name_of(work, i).text, O_RDONLY);
    if (fd < 0)
        return fd == -ENOENT && !loads ? 0 : fd;
    TRY(io_size(fd, &size));
    if (!sorter_can_load(work->sorters[i], &image, size))
        return 0;
    TRY(loads ? sorter_load(work->sorters[i], fd, &image) : 0);
    return 1;
}

static int decode(const struct suspended *work, struct decoder in, bool loads)
{
    int fits = get_varint(&in) == work->key;
    for (size_t i = 0; fits > 0 && i < SUSPENDED_SORTERS_MAX; i++)
        fits = load_sorter(work, i, &in, loads);
    for (size_t i = 0; fits > 0 && i < work->count; i++) {
        const uint64_t number = get_varint(&in);
        if (loads)
            work->numbers[i] = number;
    }
    return fits <= 0 ? fits : !in.failed && decoder_left(&in) == 0;
}

int suspended_load(const struct suspended *work)
{
    CLEANUP(record_free) struct record record = {0};
    int result = record_load(work->directory, work->name, &format, &record);
    if (result == -ENOENT)
        return 0;
    if (result == 0)
        result = decode(work, record.body, false);
    if (result == 0 || result == ERROR_DAMAGED || result == ERROR_TOO_NEW)
        return suspended_remove(work);
    return result < 0 ? result : decode(work, record.body, true);
}
