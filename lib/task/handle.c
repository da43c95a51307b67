#include "lib/task/handle.h"

#include "lib/base/io.h"
#include "lib/base/priority.h"
#include "lib/state/domain.h"

#include <stdlib.h>

void handle_close(struct handle *handle)
{
    if (handle->row.id)
        close_fd(&handle->file.fd);
    free(TAKE(handle->path));
    free(TAKE(handle->rule_path));
    handle->row.id = 0;
}

static bool matches_row(const struct file_row *row, const struct statx *info)
{
    return !(row->flags & FILE_CHANGED) &&
           stamps_of(info, row->subvolume, row->name).stamp == row->stamps.stamp;
}

bool handle_is_current(const struct handle *handle)
{
    struct statx now;
    return is_arena(handle->row.id) ||
           (tree_stat(handle->file.fd, "", &now) == 0 && matches_row(&handle->row, &now));
}

bool handle_was_current(const struct handle *handle)
{
    return is_arena(handle->row.id) || matches_row(&handle->row, &handle->info);
}

int handle_block_matches(const struct pass_env *env, const struct handle *handle, uint64_t block,
                         uint64_t key)
{
    const struct hash_method *method = &env->volume->identity.method;
    AUTO_FREE uint8_t *data = malloc(method->block_size);
    if (!data)
        return -ENOMEM;
    PRIORITY_BOOST(BOOST_CPU_AND_IO);
    const ssize_t size =
        io_read_some(handle->file.fd, data, method->block_size, block * method->block_size);
    return size > 0 ? key_fits_block(key, method, handle->nocow_class, data, (size_t)size)
                    : key == HASH_NONE;
}

bool handle_in_scope(const struct pass_env *env, const struct handle *handle)
{
    return handle->path && !handle->is_on_other_mount &&
           scope_find(env->scope, handle->path, false) &&
           !(handle->rule_path && scope_leaves_out(env->scope, handle->rule_path, false));
}

char *handle_domain_path(const struct pass_env *env, const struct handle *handle)
{
    return handle->rule_path && scope_find(env->scope, handle->rule_path, false) ? handle->rule_path
                                                                                 : handle->path;
}
