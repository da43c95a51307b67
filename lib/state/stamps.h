/* Stamps: digests of what statx(2) says of a file, by which a walk sees that it has changed. */
#pragma once

#include "lib/base/util.h"

#include <sys/stat.h>

/* Directories' stamps sort after all files'. */
#define DIRECTORY_STAMP_MIN (UINT64_C(1) << 62)

struct stamps {
    uint64_t birth;   /* of the birth time, which detects a reused inode number */
    uint64_t stamp;   /* changes with any change; for a directory, only with its name */
    uint64_t content; /* size and mtime */
    uint64_t access;  /* mode, owner and link count, which change ctime but not the data */
};

struct stamps stamps_of(const struct statx *info, uint64_t subvolume, const char *name);

/* What the catalog stores as a file's stamp, so that one comparison also notices a new domain. */
static inline uint64_t stamp_in_domain(uint64_t stamp, uint64_t domain)
{
    return stamp ^ domain;
}

/* For how long a file's data has been unchanged at `now`, in milliseconds. */
uint64_t data_age_ms(const struct statx *info, uint64_t now);
