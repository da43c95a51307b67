#include "index/plan/errand.h"

#include "lib/base/stop.h"

#include <fcntl.h>

struct errand *errand_new(struct target *target)
{
    struct errand *errand = malloc(sizeof(*errand));
    if (!errand)
        return NULL;
    *errand = (struct errand){
        .target = target,
        .first = target->pieces.items[0],
        .ready = target->ready,
        .scratch = SCRATCH_INIT,
        .transfers = transfers_begin(target->work),
    };
    target->ready = (struct runs){0};
    target->users++;
    return errand;
}

void errand_free(struct errand *errand)
{
    for (size_t i = 0; i < errand->source_count; i++)
        close_fd(&errand->sources[i].fd);
    scratch_close(&errand->scratch);
    runs_free(&errand->ready);
    runs_free(&errand->rest);
    target_release(errand->target);
    free(errand);
}

static int source_fd(const struct errand *errand, uint64_t file)
{
    for (size_t i = 0; i < errand->source_count; i++)
        if (errand->sources[i].id == file)
            return errand->sources[i].fd;
    return -1;
}

bool errand_has_source(const struct errand *errand, uint64_t file)
{
    return source_fd(errand, file) >= 0;
}

int errand_hold_sources(struct errand *errand)
{
    for (size_t i = 0; i < errand->ready.count && errand->source_count < ERRAND_SOURCES_MAX; i++) {
        const struct run *run = &errand->ready.items[i];
        struct handle *source;
        if (errand_has_source(errand, run->source))
            continue;
        const int opened = target_source(errand->target, run, &source);
        if (opened <= 0)
            return opened;
        const int fd = checked(fcntl(source->file.fd, F_DUPFD_CLOEXEC, 0));
        TRY(fd);
        errand->sources[errand->source_count].id = run->source;
        errand->sources[errand->source_count++].fd = fd;
    }
    return 0;
}

static int attempt_run(struct errand *errand, int source, const struct run *run, uint64_t *bytes)
{
    uint64_t done = 0;
    const struct target *target = errand->target;
    const int result = source < 0 ? -EBADF
                                  : transfer_dedupe(target->work, source, target->handle.file.fd,
                                                    run, &done, &errand->transfers);
    *bytes += done;
    return result;
}

static int attempt_all(struct errand *errand)
{
    TRY(stop_check());
    if (errand->rest.count > 0)
        TRY(scratch_write_out(&errand->scratch));
    for (size_t i = 0; i < errand->rest.count; i++)
        TRY(attempt_run(errand, errand->scratch.fd, &errand->rest.items[i], &errand->moved));
    for (size_t i = 0; i < errand->ready.count; i++) {
        const struct run *run = &errand->ready.items[i];
        TRY(attempt_run(errand, source_fd(errand, run->source), run, &errand->shared));
    }
    return 0;
}

void errand_attempt(struct errand *errand)
{
    errand->is_complete = attempt_all(errand) == 0;
}
