/* Files whose data some program finds by disk address, bypassing the filesystem: swap areas,
 * hibernation images, boot loaders' files. Such a program needs the blocks to stay where they are
 * and to have no holes, and may write to them without copy-on-write, which would change whatever
 * shares them. The kernel protects only a swap file, and only between swapon(2) and swapoff(2). */
#pragma once

#include "lib/base/util.h"

/* No signature lies further into a file. It is Linux's largest page size. */
#define BLOCK_ADDRESSED_HEAD (256 * KIB)

/* Whether the file is worth probing. Most small files are not. */
bool block_addressed_is_possible(const char *name, uint64_t size);

/* Returns 1 if the file has the signature of such a file, else 0. It mostly reads one block, and
 * causes no readahead. */
int block_addressed_probe(int fd, uint64_t size);
