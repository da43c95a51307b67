#include "lib/state/scope.h"

#include "lib/base/hash.h"
#include "lib/fs/tree.h"

#include <string.h>

static const char *below_base(const struct scope_root *root, const char *path)
{
    return path + root->base + (path[root->base] == '/');
}

bool scope_excludes(const struct scope_root *root, const char *path, bool is_directory)
{
    const char *below = below_base(root, path);
    return *below && patterns_exclude(root->exclude, below, is_directory);
}

static bool includes(const struct scope *scope, const struct scope_root *root, char *path,
                     bool is_directory)
{
    struct path_cursor mount_points = path_index_above(&scope->mount_points, path);
    size_t length;
    if (!path_below(root->path, path) ||
        (path_cursor_next(&mount_points, &length) && length > strlen(root->path)))
        return false;
    for (char *slash = strchr(below_base(root, path), '/'); slash && root->exclude->count > 0;
         slash = strchr(slash + 1, '/')) {
        *slash = '\0';
        const bool excluded = scope_excludes(root, path, true);
        *slash = '/';
        if (excluded)
            return false;
    }
    return !scope_excludes(root, path, is_directory);
}

static int compare_serials(const void *left, const void *right)
{
    const size_t a = ((const struct scope_root *)left)->serial;
    const size_t b = ((const struct scope_root *)right)->serial;
    return (a > b) - (a < b);
}

/* The next root of a search in `root_index` that has not been dropped, or NULL. */
static struct scope_root *next_root(const struct scope *scope, struct path_cursor *cursor)
{
    struct scope_root key = {0};
    struct scope_root *root = NULL;
    while (!root && path_cursor_next(cursor, &key.serial))
        root = bsearch(&key, scope->roots, scope->count, sizeof(key), compare_serials);
    return root;
}

const struct scope_root *scope_find(const struct scope *scope, char *path, bool is_directory)
{
    const struct scope_root *first = NULL;
    struct path_cursor above = path_index_above(&scope->root_index, path);
    for (const struct scope_root *root; (root = next_root(scope, &above));)
        if ((!first || root < first) && includes(scope, root, path, is_directory))
            first = root;
    return first;
}

bool scope_leaves_out(const struct scope *scope, char *path, bool is_directory)
{
    struct path_cursor above = path_index_above(&scope->root_index, path);
    return next_root(scope, &above) && !scope_find(scope, path, is_directory);
}

static void drop_included(struct scope *scope, const struct scope_root *outer)
{
    size_t kept = scope->count;
    struct path_cursor below = path_index_below(&scope->root_index, outer->path);
    for (struct scope_root *root; (root = next_root(scope, &below));) {
        if (!includes(scope, outer, root->path, true))
            continue;
        free(TAKE(root->path));
        kept = MIN(kept, (size_t)(root - scope->roots));
    }
    for (size_t i = kept; i < scope->count; i++)
        if (scope->roots[i].path)
            scope->roots[kept++] = scope->roots[i];
    scope->count = kept;
}

int scope_add(struct scope *scope, const char *path, const struct settings *settings, size_t base)
{
    AUTO_FREE char *copy = strdup(path);
    if (!copy)
        return -ENOMEM;
    if (scope_find(scope, copy, true))
        return 0;
    TRY(array_reserve(&scope->roots, &scope->capacity, scope->count + 1, sizeof(*scope->roots)));
    TRY(path_index_add(&scope->root_index, path, scope->next_serial));
    const struct scope_root added = {
        TAKE(copy), &settings->exclude, base, settings->share_between, scope->next_serial++, false};
    drop_included(scope, &added);
    scope->roots[scope->count++] = added;
    return 0;
}

int scope_add_mount_point(struct scope *scope, const char *path)
{
    return path_index_add(&scope->mount_points, path, strlen(path));
}

int scope_set_origin(struct scope *scope, const char *origin)
{
    free(scope->origin);
    scope->origin = origin ? strdup(origin) : NULL;
    return origin && !scope->origin ? -ENOMEM : 0;
}

/* The next enclave of a search in `enclave_index`, or NULL. */
static const struct scope_root *next_enclave(const struct scope *scope, struct path_cursor *cursor)
{
    size_t position;
    return path_cursor_next(cursor, &position) ? &scope->enclaves[position] : NULL;
}

int scope_add_enclave(struct scope *scope, const char *path, enum share_between mode)
{
    struct path_cursor above = path_index_above(&scope->enclave_index, path);
    for (const struct scope_root *enclave; (enclave = next_enclave(scope, &above));)
        if (enclave->share_between == mode && strcmp(enclave->path, path) == 0)
            return 0;
    TRY(array_reserve(&scope->enclaves, &scope->enclave_capacity, scope->enclave_count + 1,
                      sizeof(*scope->enclaves)));
    AUTO_FREE char *copy = strdup(path);
    TRY(copy ? path_index_add(&scope->enclave_index, path, scope->enclave_count) : -ENOMEM);
    scope->enclaves[scope->enclave_count++] =
        (struct scope_root){.path = TAKE(copy), .base = strlen(path), .share_between = mode};
    return 0;
}

const struct scope_root *scope_rule(const struct scope *scope, const struct scope_root *root,
                                    const char *path)
{
    struct path_cursor above = path_index_above(&scope->enclave_index, path);
    const struct scope_root *rule = next_enclave(scope, &above);
    if (!rule)
        return root;
    /* No mode is there twice, so the next enclave at the same path is a restricted one. */
    const struct scope_root *next = next_enclave(scope, &above);
    return rule->share_between == SHARE_ALL && next && next->base == rule->base ? next : rule;
}

unsigned scope_modes(const struct scope *scope)
{
    unsigned modes = 0;
    for (size_t i = 0; i < scope->count; i++) {
        const struct scope_root *root = &scope->roots[i];
        modes |= 1U << scope_rule(scope, root, root->path)->share_between;
        struct path_cursor below = path_index_below(&scope->enclave_index, root->path);
        for (const struct scope_root *enclave; (enclave = next_enclave(scope, &below));)
            modes |= 1U << enclave->share_between;
    }
    return modes;
}

static void drop_enclaves(struct scope *scope)
{
    while (scope->enclave_count > 0)
        free(scope->enclaves[--scope->enclave_count].path);
    path_index_free(&scope->enclave_index);
}

void scope_impose(struct scope *scope, enum share_between mode)
{
    drop_enclaves(scope);
    for (size_t i = 0; i < scope->count; i++)
        scope->roots[i].share_between = mode;
}

uint64_t scope_digest(const struct scope *scope)
{
    uint64_t digest = 0;
    for (size_t i = 0; i < scope->count; i++)
        digest += checksum(scope->roots[i].path, strlen(scope->roots[i].path), 0);
    return digest | 1;
}

void scope_free(struct scope *scope)
{
    for (size_t i = 0; i < scope->count; i++)
        free(scope->roots[i].path);
    free(scope->roots);
    path_index_free(&scope->root_index);
    drop_enclaves(scope);
    free(scope->enclaves);
    path_index_free(&scope->mount_points);
    free(scope->origin);
    *scope = (struct scope){0};
}
