#include "monitor/watch_budget.h"

#include "lib/base/io.h"

#include <stdatomic.h>
#include <sys/mman.h>

struct watch_budget {
    size_t volumes;
    size_t instances;
    bool has_given_notice;
    atomic_size_t watches;
    atomic_size_t held[];
};

static size_t size_for(size_t volumes)
{
    return sizeof(struct watch_budget) + volumes * sizeof(atomic_size_t);
}

/* The kernel applies the inotify limits of our user namespace and of each one above it.
 * /proc/sys/fs/inotify has those of the initial namespace, and /proc/sys/user has ours. */
static size_t half_of_lower(const char *initial_path, const char *own_path)
{
    const uint64_t initial = io_proc_number(initial_path, "");
    const uint64_t own = io_proc_number(own_path, "");
    return (size_t)MIN(initial ? initial : SIZE_MAX, own ? own : SIZE_MAX) / 2;
}

int watch_budget_new(size_t volumes, struct watch_budget **made)
{
    struct watch_budget *budget =
        mmap(NULL, size_for(volumes), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    if (budget == MAP_FAILED)
        return last_error();
    budget->volumes = volumes;
    budget->instances = half_of_lower("/proc/sys/fs/inotify/max_user_instances",
                                      "/proc/sys/user/max_inotify_instances");
    watch_budget_refresh(budget);
    *made = budget;
    return 0;
}

void watch_budget_free(struct watch_budget *budget)
{
    if (budget)
        munmap(budget, size_for(budget->volumes));
}

void watch_budget_refresh(struct watch_budget *budget)
{
    budget->watches = half_of_lower("/proc/sys/fs/inotify/max_user_watches",
                                    "/proc/sys/user/max_inotify_watches");
}

bool watch_budget_has_instance(const struct watch_budget *budget, size_t volume)
{
    return volume < budget->instances;
}

void watch_budget_set(struct watch_budget *budget, size_t volume, size_t held)
{
    budget->held[volume] = held;
}

bool watch_budget_allows(const struct watch_budget *budget, size_t volume, size_t held)
{
    const size_t total = budget->watches;
    const size_t served = MIN(budget->volumes, budget->instances);
    for (size_t other = 0; other < served; other++) {
        const size_t theirs = budget->held[other];
        if (other != volume)
            held += MAX(theirs, total / 2 / served);
    }
    return held <= total;
}

bool watch_budget_is_first_shortage(struct watch_budget *budget)
{
    const bool is_first = !budget->has_given_notice;
    budget->has_given_notice = true;
    return is_first;
}
