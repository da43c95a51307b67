#include "index/stages.h"

#include "index/arena/ctx.h"
#include "index/dedupe/compressed_copy.h"
#include "index/dedupe/ctx.h"
#include "index/gc/ctx.h"
#include "index/import/ctx.h"
#include "index/plan/ctx.h"
#include "index/plan/dry_run.h"

#include <stdlib.h>

/* The operations that a dry run replaces. indexer_dry_run() and daemon/estimate/ drive one. */
struct executor {
    const struct quota_operations *quota;
    int (*has_room)(const struct fs *fs, int fd, uint64_t bytes);
    const struct arena_operations *arena;
    const struct gc_operations *gc;
    const struct plan_executor *plan;
};

static int always_has_room(const struct fs *fs, int fd, uint64_t bytes)
{
    (void)fs, (void)fd, (void)bytes;
    return 1;
}

static const struct executor executors[] = {
    [EXECUTE_REAL] = {&quota_real, fs_has_room, &arena_real, &gc_real, &plan_real},
    [EXECUTE_DRY_RUN] = {&quota_dry_run, always_has_room, &arena_dry_run, &gc_dry_run,
                         &plan_dry_run},
};

struct stages {
    struct indexer indexer; /* first, so that its address is that of the whole */
    struct quota quota;
    struct dedupe_ctx dedupe;
    struct arena_ctx arena;
    struct gc_ctx gc;
    struct plan_ctx plan;
    struct import_ctx import;
};

struct indexer *indexer_new(const struct pass_env *env, struct task *task, struct file_cache *files,
                            struct page_cache *pages, enum execution execution)
{
    const struct executor *executor = &executors[execution];
    struct volume *volume = env->volume;
    struct stages *all = malloc(sizeof(*all));
    if (!all)
        return NULL;

#define COMMON .env = env, .volume = volume, .task = task, .files = files
    *all = (struct stages){
        .quota = {.volume = volume, .task = task, .operations = executor->quota},
        .dedupe = {COMMON, .pages = pages, .quota = &all->quota, .has_room = executor->has_room,
                   .calls = fs_can_tear_dedupe(&volume->paths.fs) ? &guarded_calls : &plain_calls},
        .arena = {COMMON, .quota = &all->quota, .dedupe = &all->dedupe,
                  .operations = env->policy.leaves_arena ? &arena_dry_run : executor->arena},
        .gc = {COMMON, .quota = &all->quota, .dedupe = &all->dedupe, .arena = &all->arena,
               .operations = executor->gc},
        .plan = {COMMON, .pages = pages, .quota = &all->quota, .dedupe = &all->dedupe,
                 .arena = &all->arena, .executor = executor->plan},
        .import = {COMMON, .quota = &all->quota, .dedupe = &all->dedupe, .arena = &all->arena,
                   .plan = &all->plan},
        .indexer = {COMMON, .quota = &all->quota, .dedupe = &all->dedupe, .arena = &all->arena,
                    .gc = &all->gc, .plan = &all->plan, .import = &all->import},
    };
#undef COMMON
    return &all->indexer;
}

void indexer_free(struct indexer *indexer)
{
    if (!indexer)
        return;
    dry_run_free(indexer->plan);
    intent_close(&indexer->dedupe->intent);
    encoder_free(indexer->dedupe->encoder);
    free(indexer);
}
