#include "daemon/pass/enclave_rules.h"

#include "lib/base/log.h"
#include "lib/fs/mounts.h"
#include "lib/fs/named.h"
#include "lib/fs/tree.h"

static int find_real_paths(struct enclaves *enclaves)
{
    enclaves->untrusted_count = 0;
    for (size_t i = 0; i < enclaves->count; i++) {
        struct enclave *enclave = &enclaves->items[i];
        free(enclave->real_path);
        enclave->real_path = named_resolve(enclave->path);
        const int error = enclave->real_path ? 0 : -errno;
        if (error == -ENOMEM)
            return error;
        enclave->is_untrusted =
            error == ERROR_UNTRUSTED_LINK && enclave->share_between != SHARE_ALL;
        enclaves->untrusted_count += enclave->is_untrusted;
    }
    return 0;
}

static int find_places(struct enclaves *enclaves)
{
    AUTO_FREE struct place *places = calloc(enclaves->count + 1, sizeof(*places));
    if (!places)
        return -ENOMEM;
    for (size_t i = 0; i < enclaves->count; i++)
        places[i].real_path = enclaves->items[i].real_path;
    const int result = mounts_find_places(places, enclaves->count);
    for (size_t i = 0; i < enclaves->count; i++) {
        free(enclaves->items[i].place);
        enclaves->items[i].place = places[i].name;
    }
    return result;
}

static int resolve(struct enclaves *enclaves)
{
    path_index_free(&enclaves->by_place);
    TRY(find_real_paths(enclaves));
    TRY(find_places(enclaves));
    for (size_t i = 0; i < enclaves->count; i++)
        if (enclaves->items[i].place)
            TRY(path_index_add(&enclaves->by_place, enclaves->items[i].place, i));
    enclaves->is_resolved = true;
    return 0;
}

int enclave_rules_prepare(struct enclaves *enclaves, const struct volume_paths *paths,
                          char **top_place)
{
    TRY(enclaves->is_resolved ? 0 : resolve(enclaves));
    for (size_t i = 0; enclaves->untrusted_count > 0 && i < enclaves->count; i++)
        if (enclaves->items[i].is_untrusted)
            log_warning("share-between does not hold for %s: %s", enclaves->items[i].path,
                        error_text(ERROR_UNTRUSTED_LINK));
    if (volume_paths_is_whole(paths)) {
        *top_place = mounts_place_of_top(volume_paths_device(paths));
        return *top_place ? 0 : -ENOMEM;
    }
    struct place top = {.real_path = paths->top_path};
    const int result = mounts_find_places(&top, 1);
    *top_place = top.name;
    return result;
}

static const struct enclave *next_enclave(const struct enclaves *enclaves,
                                          struct path_cursor *cursor)
{
    size_t position;
    return path_cursor_next(cursor, &position) ? &enclaves->items[position] : NULL;
}

/* Where the top is not that of the filesystem, the deepest enclave that holds it can lie above it.
 * If the top is named through that enclave, the roots have its mode already. */
static int add_around_top(const struct enclaves *enclaves, const struct volume_paths *paths,
                          const char *top_place, struct scope *scope)
{
    struct path_cursor above = path_index_above(&enclaves->by_place, top_place);
    const struct enclave *deepest = next_enclave(enclaves, &above);
    for (const struct enclave *enclave = deepest;
         enclave && strcmp(enclave->place, deepest->place) == 0;
         enclave = next_enclave(enclaves, &above))
        if (enclave->share_between != SHARE_ALL && !path_below(enclave->real_path, paths->top_path))
            TRY(scope_add_enclave(scope, "", enclave->share_between));
    return 0;
}

static int add_below_top(const struct enclaves *enclaves, struct path_cursor cursor,
                         const char *top_place, struct scope *scope)
{
    for (const struct enclave *enclave; (enclave = next_enclave(enclaves, &cursor));) {
        const char *path = path_below(top_place, enclave->place);
        TRY(path ? scope_add_enclave(scope, path, enclave->share_between) : 0);
    }
    return 0;
}

int enclave_rules_add(const struct enclaves *enclaves, const struct volume_paths *paths,
                      const char *top_place, const char *root, struct scope *scope)
{
    AUTO_FREE char *place = path_join(top_place, root);
    if (!place)
        return -ENOMEM;
    TRY(add_below_top(enclaves, path_index_above(&enclaves->by_place, place), top_place, scope));
    TRY(add_below_top(enclaves, path_index_below(&enclaves->by_place, place), top_place, scope));
    return add_around_top(enclaves, paths, top_place, scope);
}
