/* Filling a destination from a file or a stream. */
#pragma once

#include "daemon/import/destination.h"

/* For `fill`, with an open struct input as the context. */
int import_fill(struct destination *destination);
