/* Fills a destination from a file or a stream, for `dedupctl import`. */
#pragma once

#include "daemon/import/destination.h"

/* The `fill` of a destination whose context is an open struct input. */
int import_fill(struct destination *destination);
