/* Committing shards in threads, so that the fold and fsync(2) of one overlap the join of the
 * next. */
#pragma once

#include "index/shard/shard.h"

#include <pthread.h>

/* Two can fold while one waits for the disk. Each takes up to 3 MiB. */
#define COMMITS_MAX 3

/* Starts as all zero. */
struct committer {
    size_t next;
    struct commit {
        bool is_running;
        pthread_t thread;
        struct index index;
        struct shard shard;
        uint64_t bytes_read, *total_read;
        int result;
    } commits[COMMITS_MAX];
};

/* Starts shard_commit() on copies of the arguments. An error may be that of an earlier shard; this
 * one is started anyway. */
int committer_start(struct committer *committer, const struct index *index,
                    const struct shard *shard);

/* Waits for all commits. It must be called, also after an error. */
int committer_finish(struct committer *committer);
