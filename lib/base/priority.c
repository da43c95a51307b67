#include "lib/base/priority.h"

#include <linux/ioprio.h>
#include <sched.h>
#include <sys/syscall.h>

int priority_set_idle(bool idle)
{
    const struct sched_param parameters = {0};
    const int class = idle ? IOPRIO_CLASS_IDLE : IOPRIO_CLASS_NONE;
    TRY(checked(syscall(SYS_ioprio_set, IOPRIO_WHO_PROCESS, 0, class << IOPRIO_CLASS_SHIFT)));
    return checked(sched_setscheduler(0,
                                      !idle            ? SCHED_OTHER
                                      : geteuid() == 0 ? SCHED_IDLE
                                                       : SCHED_BATCH,
                                      &parameters));
}
