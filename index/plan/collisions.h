/* Blocks that have the hash of their source, and other bytes. With crc32c that happens by chance,
 * and anyone can forge any number of them. Each is compared once, and then listed under its second
 * hash, so that the next batch finds its true copies: see hash_block_again(). */
#pragma once

#include "index/plan/target.h"

/* Lists those blocks of the target anew that still have their first hash. If the source has
 * changed instead, it skips the range as changed. */
int collisions_separate(struct target *target, const struct handle *source,
                        const struct dedupe_range *differing);

/* Before data is rewritten for the sake of the `ready` ranges: compares as many of them as justify
 * that, if they could be forged. Returns 1 if `ready` has changed, and all of it is compared. */
int collisions_rule_out(struct target *target);
