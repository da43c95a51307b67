/*
 * A dedupctl in which one thing goes wrong. It is the real program, linked with the files beside
 * this one. They stand in for the C library, also where SQLite and the other libraries call it.
 *
 *   FAULT         memory, library-memory, enospc, eio or short
 *   FAULT_AT      N, from 1: the call of that kind that fails. With enospc, all later ones do too
 *   FAULT_REPORT  a file that gets the name of that call, if it is reached
 */
#pragma once

#include <stdbool.h>

enum fault {
    FAULT_NONE,
    FAULT_MEMORY,
    FAULT_LIBRARY_MEMORY, /* the allocations of SQLite and OpenSSL, which are thousands */
    FAULT_ENOSPC,
    FAULT_EIO,
    FAULT_SHORT,
    FAULT_KINDS,
};

/* In the main thread, before the fault is chosen. */
void fault_prepare_memory(enum fault fault);

bool fault_is_chosen(enum fault fault);

/* Counts a call if that is the chosen fault. True if it is to fail. */
bool fault_should_fail(enum fault fault, const char *call);
