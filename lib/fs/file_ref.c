#include "lib/fs/file_ref.h"

#include "lib/base/io.h"
#include "lib/fs/tree.h"

union kernel_handle {
    struct file_handle header;
    uint8_t room[sizeof(struct file_handle) + MAX_HANDLE_SZ];
};

/* A file that was opened by its handle may have no path in /proc. The old one then stays. */
static void update_path(int fd, const char *top_path, struct file_ref *ref)
{
    char target[PATH_MAX] = "";
    const bool is_known = readlink(io_fd_path(fd).text, target, sizeof(target) - 1) > 0;
    const char *path = is_known ? path_below(top_path, target) : NULL;
    if (path && *path)
        memcpy(ref->path, path, strlen(path) + 1);
}

int file_ref_make(int fd, const char *top_path, struct file_ref *ref)
{
    union kernel_handle call = {.header.handle_bytes = MAX_HANDLE_SZ};
    struct stat info;
    int mount;
    TRY(checked(fstat(fd, &info)));
    TRY(checked(name_to_handle_at(fd, "", &call.header, &mount, AT_EMPTY_PATH)));
    *ref = (struct file_ref){.inode = info.st_ino,
                             .handle_type = (uint32_t)call.header.handle_type,
                             .handle_size = call.header.handle_bytes};
    memcpy(ref->handle, call.header.f_handle, ref->handle_size);
    update_path(fd, top_path, ref);
    return 0;
}

bool file_ref_equal(const struct file_ref *a, const struct file_ref *b)
{
    return a->handle_type == b->handle_type && a->handle_size == b->handle_size &&
           memcmp(a->handle, b->handle, a->handle_size) == 0;
}

int file_ref_open(int top, const char *top_path, struct file_ref *ref)
{
    struct statx info;
    struct file_ref found;
    AUTO_CLOSE int fd = tree_open_file(top, ref->path, &info);
    if (fd >= 0 && file_ref_make(fd, top_path, &found) == 0 && file_ref_equal(ref, &found))
        return take_fd(&fd);

    union kernel_handle call = {
        .header = {.handle_bytes = ref->handle_size, .handle_type = (int)ref->handle_type}};
    memcpy(call.header.f_handle, ref->handle, ref->handle_size);
    const int moved =
        checked(open_by_handle_at(top, &call.header, O_RDONLY | O_NONBLOCK | O_CLOEXEC));
    if (moved >= 0)
        update_path(moved, top_path, ref);
    return moved;
}

uint8_t *file_ref_put(uint8_t *at, const struct file_ref *ref)
{
    at = put_fixed(put_fixed(at, ref->inode, 8), ref->handle_type, 4);
    at = put_bytes(put_fixed(at, ref->handle_size, 1), ref->handle, ref->handle_size);
    return put_bytes(put_fixed(at, strlen(ref->path), 2), ref->path, strlen(ref->path));
}

static size_t get_counted(struct decoder *in, size_t width, void *bytes, size_t size_max)
{
    const size_t size = get_fixed(in, width);
    in->failed |= size > size_max;
    get_bytes(in, bytes, MIN(size, size_max));
    return MIN(size, size_max);
}

void file_ref_get(struct decoder *in, struct file_ref *ref)
{
    ref->inode = get_fixed(in, 8);
    ref->handle_type = (uint32_t)get_fixed(in, 4);
    ref->handle_size = (uint32_t)get_counted(in, 1, ref->handle, sizeof(ref->handle));
    ref->path[get_counted(in, 2, ref->path, sizeof(ref->path) - 1)] = '\0';
}
