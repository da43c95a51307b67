/* The scope of a pass: the paths that it may change, less what their `exclude` patterns match, and
 * the share-between mode at each place. Several threads may query a scope while none changes it. */
#pragma once

#include "lib/config/settings.h"

/* A directory or file that a pass starts from. Once all are added, a caller may replace `exclude`,
 * or `path` with an allocated path below it. */
struct scope_root {
    char *path;                     /* from the top of the volume; "" is the top itself */
    const struct patterns *exclude; /* borrowed */
    size_t base; /* patterns and top-level directories are relative to this much of the path */
    enum share_between share_between;
    size_t serial; /* how many roots were added before it */
    bool is_file;  /* as the last walk has found it */
};

/* All zero is empty. */
struct scope {
    struct scope_root *roots; /* in the order in which they were added */
    size_t count;
    size_t capacity;
    size_t next_serial;
    struct path_index root_index; /* serials, also of roots that were dropped */
    struct scope_root *enclaves;  /* see lib/config/enclaves.h; they have no patterns */
    size_t enclave_count, enclave_capacity;
    struct path_index enclave_index; /* positions in `enclaves` */
    struct path_index mount_points;  /* see scope_add_mount_point(); with their lengths */
    char *origin;                    /* see state_move.h; may be NULL */
};

/* Adds a root, unless another includes it, and drops those that it includes. Copies `path`, and
 * borrows the patterns of `settings`. Fails only for lack of memory. */
int scope_add(struct scope *scope, const char *path, const struct settings *settings, size_t base);

/* A walk from above cannot reach `path`. So no root above it includes what is at or below it. */
int scope_add_mount_point(struct scope *scope, const char *path);

/* Copies `origin`, which may be NULL. */
int scope_set_origin(struct scope *scope, const char *origin);

/* Copies `path`. Adding the same path and mode again changes nothing. */
int scope_add_enclave(struct scope *scope, const char *path, enum share_between mode);

/* What sets the mode of the entry at `path` in `root`: the deepest enclave that holds it, or else
 * `root`. Of several enclaves at one path, the first whose mode is not SHARE_ALL counts. */
const struct scope_root *scope_rule(const struct scope *scope, const struct scope_root *root,
                                    const char *path);

/* The bit `1 << mode` for each mode that holds anywhere in the scope. */
unsigned scope_modes(const struct scope *scope);

/* Makes one mode hold everywhere. */
void scope_impose(struct scope *scope, enum share_between mode);

/* Whether the patterns of `root` exclude the entry at `path`. Its parents are not looked at. */
bool scope_excludes(const struct scope_root *root, const char *path, bool is_directory);

/* The first root that holds `path` and excludes neither it nor a directory above it, or NULL. The
 * path is modified during the call, and restored. */
const struct scope_root *scope_find(const struct scope *scope, char *path, bool is_directory);

/* Whether a root holds `path`, and yet scope_find() gives NULL. */
bool scope_leaves_out(const struct scope *scope, char *path, bool is_directory);

/* A digest of the roots' paths. Never 0. */
uint64_t scope_digest(const struct scope *scope);

void scope_free(struct scope *scope);
