#include "lib/base/priority.h"

#include <linux/ioprio.h>
#include <sched.h>
#include <sys/syscall.h>

/* These mirror the kernel's state of the process and of each thread. */
static bool is_idle;
static int idle_policy;
static _Thread_local enum priority_boost current;

/* False if ioprio_set(2) is refused. */
static bool set_io_class(bool idle)
{
    const int class = idle ? IOPRIO_CLASS_IDLE : IOPRIO_CLASS_NONE;
    return syscall(SYS_ioprio_set, IOPRIO_WHO_PROCESS, 0, class << IOPRIO_CLASS_SHIFT) == 0;
}

static void set_cpu_class(bool idle)
{
    const struct sched_param parameters = {0};
    sched_setscheduler(0, idle ? idle_policy : SCHED_OTHER, &parameters);
}

void priority_set_idle(void)
{
    idle_policy = geteuid() == 0 ? SCHED_IDLE : SCHED_BATCH;
    is_idle = set_io_class(true);
    if (is_idle)
        set_cpu_class(true);
}

bool priority_is_idle(void)
{
    return is_idle && current != BOOST_CPU_AND_IO;
}

static void change_to(enum priority_boost boost)
{
    const int error = errno;
    if ((boost == BOOST_CPU_AND_IO) != (current == BOOST_CPU_AND_IO))
        set_io_class(boost != BOOST_CPU_AND_IO);
    if ((boost == BOOST_NONE) != (current == BOOST_NONE))
        set_cpu_class(boost == BOOST_NONE);
    current = boost;
    errno = error;
}

enum priority_boost priority_boost(enum priority_boost boost)
{
    const enum priority_boost before = current;
    if (is_idle && boost > before)
        change_to(boost);
    return before;
}

void priority_restore(const enum priority_boost *before)
{
    if (current != *before)
        change_to(*before);
}
