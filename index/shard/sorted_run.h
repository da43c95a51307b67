/* A sorted run: an immutable file of changes, ordered by hash and then by location.
 *
 * It is made of checksummed pages, each of which can be decoded alone. Hashes are spread evenly,
 * so a page is found by interpolation and the file needs no table of contents. */
#pragma once

#include "lib/state/writelog.h"

#define RUN_PAGE_SIZE ((size_t)4096)
#define RUN_WRITE_PAGES ((size_t)32)
#define RUN_SUFFIX ".run"

struct sorted_run {
    uint64_t id; /* random; it names the file */
    uint64_t pages;
    uint64_t entries;
    uint64_t removals; /* among the entries */
};

struct run_name {
    char text[24];
};

struct run_name sorted_run_name(const struct sorted_run *run);

struct run_writer {
    int directory;
    int fd;
    struct sorted_run run;
    size_t buffered; /* whole pages */
    size_t used;     /* of the page after them */
    uint64_t page_entries;
    uint64_t last_hash;
    uint8_t pages[RUN_WRITE_PAGES * RUN_PAGE_SIZE];
};

int run_writer_new(int directory, struct run_writer **made);

/* Removes the file unless it was finished. */
void run_writer_free(struct run_writer *writer);
DEFINE_CLEANUP(struct run_writer *, run_writer_free)

/* Changes must come in order. */
int run_writer_add(struct run_writer *writer, const struct change *change);

/* The file is complete but not yet synced. A run without entries gets none. */
int run_writer_finish(struct run_writer *writer, struct sorted_run *run);

/* The hash at the end of a cursor. It sorts after all others. */
#define HASH_END UINT64_MAX

struct run_cursor {
    struct change current;
    int fd; /* borrowed */
    struct sorted_run run;
    uint64_t hash_end; /* of the shard */
    uint64_t page;
    uint64_t last_hash; /* in that page */
    uint64_t left;      /* entries in it after the current one */
    struct decoder in;
    uint8_t bytes[RUN_PAGE_SIZE];
};

/* Goes to the first change. Here and below, a wrong byte gives ERROR_DAMAGED. */
int run_cursor_start(struct run_cursor *cursor, int fd, const struct sorted_run *run,
                     uint64_t hash_end);

int run_cursor_advance(struct run_cursor *cursor);

/* Goes forward to the first change with at least that hash. */
int run_cursor_seek(struct run_cursor *cursor, uint64_t hash);
