#include "lib/task/pass_env.h"

#include <sys/resource.h>

/* Descriptors for the volume, the file cache, the sorters and the standard streams. */
#define DESCRIPTORS_RESERVED 40

size_t env_spare_descriptors(void)
{
    struct rlimit limit = {0};
    getrlimit(RLIMIT_NOFILE, &limit);
    return MAX(limit.rlim_cur, DESCRIPTORS_RESERVED + 4) - DESCRIPTORS_RESERVED;
}

enum hash_kind env_hash_kind(const struct pass_env *env, const struct hash_method *existing)
{
    const struct fs *fs = &env->volume->paths.fs;
    const enum hash_choice choice = env->settings->hash;
    if (choice < CHOOSE_BTRFS)
        return (enum hash_kind)choice;
    if (choice == CHOOSE_AUTO && existing)
        return existing->kind;
    return fs->has_sums && (choice == CHOOSE_BTRFS || fs->can_search_tree)
               ? hash_kind_of_sums(fs->sum_type)
               : HASH_XXH3;
}
