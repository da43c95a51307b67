#include "daemon/estimate/rekey.h"

#include "daemon/pass/recover.h"
#include "index/common.h"
#include "lib/state/domain.h"
#include "lib/task/file_cache.h"

static int rekey_slice(struct work *work, struct slice *slice, uint64_t from, uint64_t to)
{
    for (size_t i = 0; i < slice->count; i++) {
        const uint64_t young = slice->entries[i] & ENTRY_YOUNG;
        const uint64_t key = domain_key(to, domain_hash(from, entry_hash(slice->entries[i])));
        slice->entries[i] = key | young;
        if (key != HASH_NONE && !young)
            TRY(writelog_append(&work->volume->log, CHANGE_ADD, slice->start + i, key));
    }
    return blocklist_store(work->volume->catalog, slice);
}

static int rekey_file(struct work *work, const struct handle *file, void *has_common)
{
    struct file_row row = file->row;
    const struct domain_facts facts = domain_facts_of(&file->file, file->path, &file->info);
    row.domain = domain_of(work->scope, scope_find(work->scope, file->path, false), &facts);
    *(bool *)has_common |= domain_is_common(row.domain);

    struct slice slice;
    int more;
    for (uint64_t block = 0;
         (more = blocklist_next(work->volume->catalog, row.id, block, &slice)) > 0;
         block = location_block(slice.start) + SLICE_BLOCKS) {
        TRY(rekey_slice(work, &slice, file->row.domain, row.domain));
        TRY(work_step(work, work->progress.done + slice.count, 0));
    }
    return more < 0 ? more : files_save(work->volume->catalog, &row);
}

int rekey_scope(struct temp_state *state)
{
    struct work *work = &state->work;
    bool has_common = false;
    handles_flush(work);
    TRY(writelog_finish(&work->volume->log));
    TRY(recover_clear_index(work->volume));
    work_begin(work, "Trying other rules", false);
    TRY(temp_state_each_file(state, rekey_file, &has_common));
    return has_common ? common_rank(work) : 0;
}
