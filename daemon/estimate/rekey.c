#include "daemon/estimate/rekey.h"

#include "daemon/pass/recover.h"
#include "index/common.h"
#include "lib/state/domain.h"
#include "lib/task/file_cache.h"
#include "lib/task/reflinked_ranges.h"

static int rekey_slice(struct engine *engine, struct slice *slice, uint64_t from, uint64_t to)
{
    for (size_t i = 0; i < slice->count; i++) {
        const uint64_t young = slice->entries[i] & ENTRY_YOUNG;
        const uint64_t key = domain_key(to, domain_hash(from, entry_hash(slice->entries[i])));
        slice->entries[i] = key | young;
        if (key != HASH_NONE && !young)
            TRY(writelog_append(&engine->env.volume->log, CHANGE_ADD, slice->start + i, key));
    }
    return blocklist_store(engine->env.volume->catalog, slice);
}

/* Other rules may put a reflinked range and its holder in different domains. */
static int expand_file(struct engine *engine, const struct handle *file, void *context)
{
    (void)context;
    TRY(reflinked_expand(&engine->task, location_make(file->row.id, 0),
                         location_make(file->row.id + 1, 0)));
    return 0;
}

static int rekey_file(struct engine *engine, const struct handle *file, void *has_common)
{
    struct file_row row = file->row;
    char *path = handle_domain_path(&engine->env, file);
    const struct domain_facts facts = domain_facts_of(&file->file, path, &file->info);
    row.domain = domain_of(engine->env.scope, scope_find(engine->env.scope, path, false), &facts);
    *(bool *)has_common |= domain_is_common(row.domain);

    struct slice slice;
    int more;
    for (uint64_t block = 0;
         (more = blocklist_next(engine->env.volume->catalog, row.id, block, &slice)) > 0;
         block = location_block(slice.start) + SLICE_BLOCKS) {
        TRY(rekey_slice(engine, &slice, file->row.domain, row.domain));
        TRY(task_step(&engine->task, engine->task.progress.done + slice.count, 0));
    }
    return more < 0 ? more : files_save(engine->env.volume->catalog, &row);
}

int rekey_scope(struct temp_state *state)
{
    struct engine *engine = &state->engine;
    bool has_common = false;
    file_cache_flush(&engine->files);
    TRY(temp_state_each_file(state, expand_file, NULL));
    TRY(writelog_finish(&engine->env.volume->log));
    TRY(recover_clear_index(engine->env.volume));
    task_begin(&engine->task, "Trying other rules", false);
    TRY(temp_state_each_file(state, rekey_file, &has_common));
    return has_common ? common_rank(engine->indexer) : 0;
}
