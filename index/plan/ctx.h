/* The context of the planner. Private to this folder and index/stages.c. */
#pragma once

#include "index/plan/plan.h"
#include "index/plan/references.h"
#include "index/plan/rules.h"
#include "index/plan/usage_cache.h"
#include "lib/task/file_cache.h"

struct dispatch;
struct target;

/* What is done with the plan: it is carried out, or in a dry run its saving is summed. */
struct plan_executor {
    /* Shares the target's `ready` ranges, now or later. `planned` is the plan's progress before
     * them, in bytes of matches. */
    int (*share)(struct dispatch *dispatch, struct target *target, uint64_t planned);
    int (*apply_marks)(struct plan_ctx *ctx, struct sorter *marks);
};

extern const struct plan_executor plan_real, plan_dry_run;

struct plan_ctx {
    const struct pass_env *env;
    struct volume *volume; /* that of `env` */
    struct task *task;
    struct file_cache *files;
    struct page_cache *pages;
    struct quota *quota;
    struct dedupe_ctx *dedupe;
    struct arena_ctx *arena;
    const struct plan_executor *executor;

    const struct plan_rules *rules; /* of the filesystem; set by share_matches() */
    bool has_deferred;              /* the catalog had deferred work when the plan began */
    struct dry_run *dry_run;        /* between dry_run_begin() and dry_run_free() */
    struct references references;   /* of the current plan */
    struct usage_cache usages;      /* the same */
};
