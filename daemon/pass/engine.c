#include "daemon/pass/engine.h"

int engine_start(struct engine *engine, enum execution execution)
{
    const struct pass_env *env = &engine->env;
    struct task *task = &engine->task;
    task->volume = env->volume;
    engine->pages.directory = env->volume->paths.state;
    engine->files = (struct file_cache){.env = env, .task = task, .pages = &engine->pages};
    engine->monitor = (struct scan_ctx){.env = env,
                                        .volume = env->volume,
                                        .task = task,
                                        .files = &engine->files,
                                        .pages = &engine->pages};
    engine->indexer = indexer_new(env, task, &engine->files, &engine->pages, execution);
    return engine->indexer ? 0 : -ENOMEM;
}

void engine_stop(struct engine *engine)
{
    file_cache_flush(&engine->files);
    page_cache_free(&engine->pages);
    indexer_free(TAKE(engine->indexer));
}
