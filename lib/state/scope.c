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

int scope_add(struct scope *scope, const char *path, const struct settings *settings, size_t base)
{
    AUTO_FREE char *copy = strdup(path);
    if (!copy)
        return -ENOMEM;
    for (size_t i = 0; i < scope->count; i++)
        if (takes(&scope->roots[i], copy, true))
            return 0;
    const struct scope_root added = {copy, &settings->exclude, base, settings->share_between};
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

int scope_add_enclave(struct scope *scope, const char *path, enum share_between mode)
{
    TRY(array_reserve(&scope->enclaves, &scope->enclave_capacity, scope->enclave_count + 1,
                      sizeof(*scope->enclaves)));
    char *copy = strdup(path);
    if (!copy)
        return -ENOMEM;
    scope->enclaves[scope->enclave_count++] = (struct scope_root){copy, NULL, strlen(copy), mode};
    return 0;
}

const struct scope_root *scope_rule(const struct scope *scope, const struct scope_root *root,
                                    const char *path)
{
    const struct scope_root *deepest = NULL;
    for (size_t i = 0; i < scope->enclave_count; i++) {
        const struct scope_root *enclave = &scope->enclaves[i];
        if (path_below(enclave->path, path) &&
            (!deepest || enclave->base > deepest->base ||
             (enclave->base == deepest->base && deepest->share_between == SHARE_ALL)))
            deepest = enclave;
    }
    return deepest ? deepest : root;
}

unsigned scope_modes(const struct scope *scope)
{
    unsigned modes = 0;
    for (size_t i = 0; i < scope->count; i++) {
        const struct scope_root *root = &scope->roots[i];
        modes |= 1U << scope_rule(scope, root, root->path)->share_between;
        for (size_t j = 0; j < scope->enclave_count; j++)
            if (path_below(root->path, scope->enclaves[j].path))
                modes |= 1U << scope->enclaves[j].share_between;
    }
    return modes;
}

static void drop_enclaves(struct scope *scope)
{
    while (scope->enclave_count > 0)
        free(scope->enclaves[--scope->enclave_count].path);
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
    drop_enclaves(scope);
    free(scope->enclaves);
    *scope = (struct scope){0};
}
