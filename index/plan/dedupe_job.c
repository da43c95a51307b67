#include "index/plan/dedupe_job.h"

#include "index/plan/ctx.h"
#include "lib/base/stop.h"

#include <fcntl.h>

struct dedupe_job *dedupe_job_new(struct target *target)
{
    struct dedupe_job *job = malloc(sizeof(*job));
    if (!job)
        return NULL;
    *job = (struct dedupe_job){
        .target = target,
        .first = target->pieces.items[0],
        .leaves_rest = target->leaves_rest,
        .ready = target->ready,
        .rest = REWRITE_INIT,
        .transfers = transfers_begin(target->ctx->dedupe),
    };
    target->ready = (struct range_list){0};
    target->users++;
    return job;
}

void dedupe_job_free(struct dedupe_job *job)
{
    for (size_t i = 0; i < job->source_count; i++)
        close_fd(&job->sources[i].fd);

    ranges_free(&job->ready);
    rewrite_free(&job->rest);
    target_release(job->target);
    free(job);
}

static int source_fd(const struct dedupe_job *job, uint64_t file)
{
    for (size_t i = 0; i < job->source_count; i++)
        if (job->sources[i].id == file)
            return job->sources[i].fd;
    return -1;
}

bool dedupe_job_has_source(const struct dedupe_job *job, uint64_t file)
{
    return source_fd(job, file) >= 0;
}

int dedupe_job_hold_sources(struct dedupe_job *job)
{
    for (size_t i = 0; i < job->ready.count && job->source_count < JOB_SOURCES_MAX; i++) {
        const struct dedupe_range *range = &job->ready.items[i];
        struct handle *source;
        if (dedupe_job_has_source(job, range->source))
            continue;
        const int opened = target_source(job->target, range, &source);
        if (opened <= 0)
            return opened;
        const int fd = checked(fcntl(source->file.fd, F_DUPFD_CLOEXEC, 0));
        TRY(fd);
        job->sources[job->source_count].id = range->source;
        job->sources[job->source_count++].fd = fd;
    }
    return 0;
}

static int attempt_range(struct dedupe_job *job, int source, const struct dedupe_range *range,
                         uint64_t *bytes)
{
    uint64_t done = 0;
    const struct target *target = job->target;
    const int result = source < 0
                           ? -EBADF
                           : transfer_dedupe(target->ctx->dedupe, source, target->handle.file.fd,
                                             range, &done, &job->transfers);
    *bytes += done;
    return result;
}

static int attempt_all(struct dedupe_job *job)
{
    TRY(stop_check());
    TRY(rewrite_write_out(&job->rest));
    for (size_t i = 0; i < job->rest.pieces.count; i++)
        TRY(attempt_range(job, job->rest.fd, &job->rest.pieces.items[i], &job->moved));
    for (size_t i = 0; i < job->ready.count; i++) {
        const struct dedupe_range *range = &job->ready.items[i];
        TRY(attempt_range(job, source_fd(job, range->source), range, &job->shared));
    }
    return 0;
}

void dedupe_job_attempt(struct dedupe_job *job)
{
    job->is_complete = attempt_all(job) == 0;
}
