/* The paths of a pass: all that it may change. */
#pragma once

#include "lib/config/settings.h"

struct scope_root {
    char *path;                     /* from the top of the volume; "" is the top itself */
    const struct patterns *exclude; /* borrowed */
    size_t base; /* patterns and top-level directories are relative to this much of the path */
    enum share_between share_between;
};

/* All zero is empty. */
struct scope {
    struct scope_root *roots;
    size_t count;
    size_t capacity;
    struct scope_root *enclaves; /* see struct enclave; they have no patterns */
    size_t enclave_count, enclave_capacity;
};

/* Adds a root, unless another covers it, and drops those that it covers. */
int scope_add(struct scope *scope, const char *path, const struct settings *settings, size_t base);

int scope_add_enclave(struct scope *scope, const char *path, enum share_between mode);

/* Whose mode holds for the entry at `path`, which `root` takes: the deepest enclave's, or its own.
 * Of two enclaves at one path, one with a boundary counts. */
const struct scope_root *scope_rule(const struct scope *scope, const struct scope_root *root,
                                    const char *path);

/* A bit for each mode that holds anywhere in it. */
unsigned scope_modes(const struct scope *scope);

/* Makes one mode hold everywhere. */
void scope_impose(struct scope *scope, enum share_between mode);

/* Whether `root` leaves out the entry at `path`, whose parent it takes. */
bool scope_excludes(const struct scope_root *root, const char *path, bool is_directory);

/* The root that takes the entry at `path` and each directory above it, or NULL. The path is
 * changed during the call. */
const struct scope_root *scope_find(const struct scope *scope, char *path, bool is_directory);

/* A digest of the roots' paths. Never 0. */
uint64_t scope_digest(const struct scope *scope);

void scope_free(struct scope *scope);
