#include "lib/task/pass_env.h"

#include <sys/resource.h>

/* Descriptors for the volume, the file cache, the sorters and the standard streams. */
#define DESCRIPTORS_RESERVED 40

size_t env_spare_descriptors(void)
{
    struct rlimit limit = {0};
    getrlimit(RLIMIT_NOFILE, &limit);
    return MAX(limit.rlim_cur, DESCRIPTORS_RESERVED + 4) - DESCRIPTORS_RESERVED;
}
