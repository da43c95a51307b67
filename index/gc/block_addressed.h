/* Finding block-addressed files, such as swap files, that have a block list. Release 1.0.0 gave
 * them one. A pass notices such a file only when it changes or has a match, since an unchanged file
 * is not read. So `dedupctl gc` looks for them. */
#pragma once

struct gc_ctx;

/* Probes each file under the paths that has had a match, and marks the rows of the block-addressed
 * ones as lost. forget_gone() then leads to the release of their slots. */
int retire_block_addressed_files(struct gc_ctx *ctx);
