#include "index/plan/domain_check.h"

#include "index/plan/ctx.h"
#include "lib/state/domain.h"
#include "lib/state/totals.h"

int domain_check_is_needed(const struct pass_env *env)
{
    struct totals totals;
    if (scope_modes(env->scope) & ~(1U << SHARE_ALL))
        return 1;
    TRY(totals_load(env->volume->catalog, &totals));
    return totals.has_domains;
}

bool domain_check_file(const struct pass_env *env, const struct handle *file)
{
    struct statx now;
    if (file->row.flags & FILE_DISTRUSTED || tree_stat(file->file.fd, "", &now) < 0)
        return false;
    char *path = handle_domain_path(env, file);
    const struct scope_root *root = scope_find(env->scope, path, false);
    const struct domain_facts facts = domain_facts_of(&file->file, path, &now);
    if (root && !env->policy.keeps_method)
        return file->row.domain == domain_of(env->scope, root, &facts);
    return domain_contains(env->scope, file->row.domain, &facts);
}

/* Returns 1 if the source of a range may be used, and gives its domain. */
static int check_source(struct target *target, const struct dedupe_range *range, uint64_t *domain)
{
    struct plan_ctx *ctx = target->ctx;
    struct handle *source;
    *domain = target->handle.row.domain;
    const int opened = is_arena(range->source) ? 1 : target_source(target, range, &source);
    if (opened <= 0 || is_arena(range->source))
        return opened;
    *domain = source->row.domain;
    if (domain_check_file(ctx->env, source))
        return 1;
    /* This pass will not read the file again, and its stale entries would hide other copies. */
    if (!handle_in_scope(ctx->env, source))
        TRY(files_lose(ctx->volume->catalog, range->source));
    return target_skip(target, range, SKIP_CHANGED, 0);
}

static int check_range(struct target *target, const struct dedupe_range *range,
                       struct list_editor *files, struct range_list *allowed)
{
    struct volume *volume = target->ctx->volume;
    struct list_editor *list = is_arena(range->source) ? &volume->slots : files;
    uint64_t domain;
    const int usable = check_source(target, range, &domain);
    if (usable <= 0)
        return usable;

    for (uint64_t at = range->offset; at < range_end(range); at += volume_block_size(volume)) {
        const struct dedupe_range block = range_clip(range, at, at + volume_block_size(volume));
        uint64_t ours, theirs;
        TRY(editor_get(&target->list, volume_location(volume, target->handle.row.id, at), &ours));
        TRY(editor_get(list, volume_location(volume, range->source, block.source_offset), &theirs));
        if (entry_hash(ours) != entry_hash(theirs))
            TRY(target_skip(target, &block, SKIP_CHANGED, 0));
        else if (!key_is_private(ours) || domain == target->handle.row.domain)
            TRY(at == range->offset ? ranges_push(allowed, block) : ranges_join(allowed, block));
    }
    return 0;
}

int domain_check_ranges(struct target *target)
{
    struct list_editor files = {.catalog = target->ctx->volume->catalog};
    const bool is_inside = domain_check_file(target->ctx->env, &target->handle);
    target->spare.count = 0;
    for (size_t i = 0; i < target->matched.count; i++) {
        const struct dedupe_range *range = &target->matched.items[i];
        if (range->source == NO_FILE)
            TRY(ranges_push(&target->spare, *range));
        else if (is_inside)
            TRY(check_range(target, range, &files, &target->spare));
        else
            TRY(target_skip(target, range, SKIP_CHANGED, 0));
    }
    ranges_swap(&target->matched, &target->spare);
    return 0;
}
