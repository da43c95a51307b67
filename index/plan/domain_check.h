/* The last check that a match stays inside its domain (see share-between), before it is shared.
 *
 * Private keys keep domains apart in the index. But a match can be older than a file's last rename
 * or chown(2), so each is checked against the files and their block lists as they are now. */
#pragma once

#include "index/plan/target.h"

/* Returns 1 if any file of the volume or of the scope can have a domain other than DOMAIN_ALL. */
int domain_check_is_needed(const struct pass_env *env);

/* Whether the keys in the file's list are those of the domain that it is in. */
bool domain_check_file(const struct pass_env *env, const struct handle *file);

/* Removes from `matched` what would cross domains. What has changed is deferred to a later pass. */
int domain_check_ranges(struct target *target);
