/* The identity of this host among those that share a volume. */
#pragma once

#include "lib/base/util.h"

/* Derived from the machine ID, or without one from the host name. Never 0, and below 2^63. */
uint64_t host_id(void);
