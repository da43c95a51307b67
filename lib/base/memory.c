#include "lib/base/memory.h"

#include "lib/base/io.h"

#include <limits.h>
#include <stdio.h>
#include <string.h>

struct controller {
    const char *root;
    const char *usage;
    const char *limits[3]; /* ends with NULL */
};

static const struct controller cgroup_v1 = {
    "/sys/fs/cgroup/memory", "memory.usage_in_bytes", {"memory.limit_in_bytes"}};

/* The kernel reclaims the group's page cache above memory.high as it does at memory.max. */
static const struct controller cgroup_v2 = {
    "/sys/fs/cgroup", "memory.current", {"memory.max", "memory.high"}};

static uint64_t group_number(const char *root, const char *group, const char *name)
{
    char path[PATH_MAX];
    const int length = snprintf(path, sizeof(path), "%s%s/%s", root, group, name);
    return length < (int)sizeof(path) ? io_proc_number(path, "") : 0;
}

/* A limit on any group above ours binds us too. */
static void apply_limits(struct memory_room *room, const struct controller *controller, char *group)
{
    for (char *end = group + strlen(group); end; end = strrchr(group, '/')) {
        *end = '\0';
        for (const char *const *name = controller->limits; *name; name++) {
            const uint64_t limit = group_number(controller->root, group, *name);
            if (limit == 0) /* "max", or no such file */
                continue;
            const uint64_t usage = group_number(controller->root, group, controller->usage);
            room->unused = MIN(room->unused, limit - MIN(usage, limit));
            room->available = MIN(room->available, limit);
        }
    }
}

struct memory_room memory_room(void)
{
    struct memory_room room = {io_proc_number("/proc/meminfo", "MemFree:") * KIB,
                               io_proc_number("/proc/meminfo", "MemAvailable:") * KIB};
    char groups[4096] = "";
    AUTO_CLOSE int fd = io_open(AT_FDCWD, "/proc/self/cgroup", O_RDONLY);
    if (fd < 0 || io_read_some(fd, groups, sizeof(groups) - 1, 0) <= 0)
        return room;
    char *rest = NULL;
    for (char *line = strtok_r(groups, "\n", &rest); line; line = strtok_r(NULL, "\n", &rest)) {
        char *version_1 = strstr(line, ":memory:");
        if (version_1)
            apply_limits(&room, &cgroup_v1, version_1 + strlen(":memory:"));
        else if (strncmp(line, "0::", 3) == 0)
            apply_limits(&room, &cgroup_v2, line + 3);
    }
    return room;
}
