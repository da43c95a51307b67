/* Finding block-addressed files that have a block list, as release 1.0.0 gave them. A pass notices
 * one only when it changes or has a match, since an unchanged file is not read. */
#pragma once

#include "lib/task/task.h"

struct gc_ctx;

/* Probes each file under the paths that has had a match, and loses the rows of the block-addressed
 * ones. Forgetting those releases their slots. */
int review_listed_files(struct gc_ctx *ctx);
