/* Bringing the configured enclaves into the scope of a pass. They are matched by their places (see
 * lib/fs/mounts.h), so that a mode holds through every mount that shows the files. */
#pragma once

#include "lib/state/scope.h"
#include "lib/state/volume_paths.h"

/* Resolves the enclaves unless that is done, and warns of those that cannot hold. Gives the place
 * of the volume's top, which the caller frees. */
int enclave_rules_prepare(struct enclaves *enclaves, const struct volume_paths *paths,
                          char **top_place);

/* Adds the enclaves that can set the mode of a file in `root`, which is a path from the top. */
int enclave_rules_add(const struct enclaves *enclaves, const struct volume_paths *paths,
                      const char *top_place, const char *root, struct scope *scope);
