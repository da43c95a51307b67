#include "tests/faults/fault.h"

#include <fcntl.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define DESCRIPTORS_WATCHED 256
#define STATUS_LEAKED 98

static _Atomic enum fault chosen;
static long fails_at;
static atomic_long calls;
static const char *_Atomic failed_call;

bool fault_is_chosen(enum fault fault)
{
    return fault == chosen;
}

bool fault_should_fail(enum fault fault, const char *call)
{
    if (fault != chosen)
        return false;
    const long number = ++calls;
    if (number == fails_at)
        failed_call = call;
    return number == fails_at || (number > fails_at && fault == FAULT_ENOSPC);
}

static void choose(void)
{
    static const char *const names[FAULT_KINDS] = {"",       "memory", "library-memory",
                                                   "enospc", "eio",    "short"};
    const char *name = getenv("FAULT");
    const char *at = getenv("FAULT_AT");
    if (!name || !at)
        return;
    fails_at = strtol(at, NULL, 10);
    enum fault fault = FAULT_KINDS - 1;
    while (fault != FAULT_NONE && strcmp(name, names[fault]) != 0)
        fault--;
    fault_prepare_memory(fault);
    chosen = fault;
}

static void report(void)
{
    const char *path = getenv("FAULT_REPORT");
    FILE *file = path && failed_call ? fopen(path, "we") : NULL;
    if (!file)
        return;
    fputs(failed_call, file);
    fclose(file);
}

static int count_descriptors(void)
{
    int count = 0;
    for (int fd = 0; fd < DESCRIPTORS_WATCHED; fd++)
        count += fcntl(fd, F_GETFD) >= 0;
    return count;
}

int real_main(int argc, char **argv) __asm__("__real_main");
int faulty_main(int argc, char **argv) __asm__("__wrap_main");

int faulty_main(int argc, char **argv)
{
    const int descriptors = count_descriptors();
    choose();
    const int status = real_main(argc, argv);
    chosen = FAULT_NONE;
    report();
    if (count_descriptors() == descriptors)
        return status;
    fputs("a descriptor has leaked\n", stderr);
    return STATUS_LEAKED;
}
