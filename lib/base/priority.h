/* Running in the idle CPU and I/O scheduling classes, but never while holding a lock that an
 * application may wait for: the kernel's inode locks have no priority inheritance. */
#pragma once

#include "lib/base/util.h"

/* Moves the calling thread, and those that it starts, to IOPRIO_CLASS_IDLE and SCHED_IDLE. Only
 * root could leave SCHED_IDLE again, so others get SCHED_BATCH. Where the kernel refuses, the work
 * goes on at normal priority. Call it while the process has one thread. */
void priority_set_idle(void);

/* Whether the calling thread is in the idle class for I/O. */
bool priority_is_idle(void);

/* Which of a thread's classes are normal. */
enum priority_boost {
    BOOST_NONE,
    BOOST_CPU, /* for a call that starts I/O under a lock, but does not wait for it there */
    BOOST_CPU_AND_IO,
};

/* Gives the calling thread at least that boost until the end of the enclosing block. Blocks may
 * nest, but must start no thread. Keeps errno, and makes no system call unless the process is idle.
 */
#define PRIORITY_BOOST(boost) \
    CLEANUP(priority_restore) \
    __attribute__((unused)) const enum priority_boost boost_before_ = priority_boost(boost)

/* The two halves of that. The first returns the boost to go back to. */
enum priority_boost priority_boost(enum priority_boost boost);
void priority_restore(const enum priority_boost *before);
