#include "index/shard/committer.h"

#include "index/shard/fold.h"
#include "lib/base/thread.h"

static void *run_commit(void *context)
{
    struct commit *commit = context;
    commit->result = shard_commit(&commit->index, &commit->shard);
    return NULL;
}

static int wait_for(struct commit *commit)
{
    if (!commit->is_running)
        return 0;
    pthread_join(commit->thread, NULL);
    commit->is_running = false;
    if (commit->total_read)
        *commit->total_read += commit->bytes_read;
    return commit->result;
}

int committer_start(struct committer *committer, const struct index *index,
                    const struct shard *shard)
{
    struct commit *commit = &committer->commits[committer->next++ % COMMITS_MAX];
    const int earlier = wait_for(commit);
    *commit = (struct commit){.index = *index, .shard = *shard, .total_read = index->bytes_read};
    commit->index.bytes_read = &commit->bytes_read;
    commit->is_running = thread_start(&commit->thread, run_commit, commit) == 0;
    const int result = commit->is_running ? 0 : shard_commit(index, shard);
    return earlier < 0 ? earlier : result;
}

int committer_finish(struct committer *committer)
{
    int first = 0;
    for (size_t i = 0; i < COMMITS_MAX; i++) {
        const int result = wait_for(&committer->commits[i]);
        first = first < 0 ? first : result;
    }
    return first;
}
