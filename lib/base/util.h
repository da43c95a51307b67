/* Small tools that every file uses. Unless they say more, functions return 0, a negative errno or
 * a code from error.h. */
#pragma once

#include "lib/base/error.h"

#include <errno.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>
#include <unistd.h>

#define KIB UINT64_C(1024)
#define MIB (KIB * KIB)
#define GIB (KIB * MIB)

/* Standard deviations on either side that hold 95% of all samples. */
#define DEVIATIONS_95 1.96

#define ARRAY_SIZE(array) (sizeof(array) / sizeof((array)[0]))
#define PRINTF_LIKE(string, first) __attribute__((format(printf, string, first)))

/* Runs `function(&variable)` when the variable goes out of scope. */
#define CLEANUP(function) __attribute__((cleanup(function)))
#define AUTO_FREE CLEANUP(free_pointer)
#define AUTO_CLOSE CLEANUP(close_fd)

/* Defines `function_p`, for CLEANUP on a pointer that `function` releases. */
#define DEFINE_CLEANUP(type, function)                      \
    static inline void function##_p(__typeof__(type) *held) \
    {                                                       \
        if (*held)                                          \
            function(*held);                                \
    }

/* Returns from the calling function if `call` gives a negative errno. */
#define TRY(call)                  \
    do {                           \
        const int tried_ = (call); \
        if (tried_ < 0)            \
            return tried_;         \
    } while (0)

/* Moves a pointer out of a variable that has a cleanup attribute. */
#define TAKE(pointer)                           \
    ({                                          \
        __typeof__(pointer) taken_ = (pointer); \
        (pointer) = NULL;                       \
        taken_;                                 \
    })

static inline void free_pointer(void *pointer)
{
    free(*(void **)pointer);
}

/* Closes `*fd` if it is open and marks it closed. */
static inline void close_fd(int *fd)
{
    if (*fd >= 0)
        close(*fd);
    *fd = -1;
}

/* Moves a descriptor out of a variable that has a cleanup attribute. */
static inline int take_fd(int *fd)
{
    const int taken = *fd;
    *fd = -1;
    return taken;
}

/* The errno of the call that has just failed, negated. Never 0. */
static inline int last_error(void)
{
    const int error = -errno;
    return error < 0 ? error : -EIO;
}

/* Turns the result of a system call into itself or a negative errno. */
static inline int checked(long result)
{
    return result < 0 ? last_error() : (int)result;
}

static inline uint64_t divide_up(uint64_t value, uint64_t unit)
{
    return value / unit + (value % unit != 0);
}

static inline uint64_t align_up(uint64_t value, uint64_t unit)
{
    return divide_up(value, unit) * unit;
}

static inline uint64_t align_down(uint64_t value, uint64_t unit)
{
    return value - value % unit;
}

/* Makes room for `needed` elements in the array that `array` points to, doubling as it grows. */
static inline int array_reserve(void *array, size_t *capacity, size_t needed, size_t element)
{
    void *items;
    memcpy(&items, array, sizeof(items));
    if (needed <= *capacity && items)
        return 0;
    const size_t larger = MAX(needed, MAX(*capacity * 2, (size_t)16));
    void *moved = reallocarray(items, larger, element);
    if (!moved)
        return -ENOMEM;
    memcpy(array, &moved, sizeof(moved));
    *capacity = larger;
    return 0;
}

/* For qsort() and bsearch() on uint64_t. */
static inline int compare_u64(const void *left, const void *right)
{
    const uint64_t a = *(const uint64_t *)left;
    const uint64_t b = *(const uint64_t *)right;
    return (a > b) - (a < b);
}
