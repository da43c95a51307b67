/* Comparing the layout of one unchanged file with the one in its block list. */
#pragma once

#include "monitor/ctx.h"

/* Logs the deduplicated blocks that have moved, and records where all now lie. It does nothing for
 * a file that the scan is to read, that was unshared, or that another host owns. It calls
 * task_step(). For root on btrfs, a small file is opened only if something has moved. Of a large
 * one, only the changed regions are compared, unless `is_audit` is set. */
int layout_compare(struct scan_ctx *ctx, const struct file_row *row, bool is_audit);
