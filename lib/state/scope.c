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

static bool takes(const struct scope_root *root, char *path, bool is_directory)
{
    if (!path_below(root->path, path))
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

const struct scope_root *scope_find(const struct scope *scope, char *path, bool is_directory)
{
    for (size_t i = 0; i < scope->count; i++)
        if (takes(&scope->roots[i], path, is_directory))
            return &scope->roots[i];
    return NULL;
}

int scope_add(struct scope *scope, const char *path, const struct patterns *exclude, size_t base)
{
    AUTO_FREE char *copy = strdup(path);
    if (!copy)
        return -ENOMEM;
    for (size_t i = 0; i < scope->count; i++)
        if (takes(&scope->roots[i], copy, true))
            return 0;
    const struct scope_root added = {copy, exclude, base};
    size_t kept = 0;
    for (size_t i = 0; i < scope->count; i++) {
        if (takes(&added, scope->roots[i].path, true))
            free(scope->roots[i].path);
        else
            scope->roots[kept++] = scope->roots[i];
    }
    scope->count = kept;
    TRY(array_reserve(&scope->roots, &scope->capacity, scope->count + 1, sizeof(*scope->roots)));
    scope->roots[scope->count++] = added;
    copy = NULL;
    return 0;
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
    *scope = (struct scope){0};
}
