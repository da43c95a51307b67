/* The subcommands of `dedupctl image`, and the helpers that they have in common. */
#pragma once

#include "daemon/cli/command.h"
#include "daemon/cli/report.h"
#include "daemon/store/store.h"

extern const struct command image_push_command, image_pull_command, image_list_command,
    image_verify_command, image_hint_command, image_remove_command;

#define SERVER_OPTIONS                                                        \
    {"retries", "COUNT", "Try a failed request again so often (default: 6)"}, \
    {                                                                         \
        "cacert", "FILE", "Trust these certificates in place of the system's" \
    }

/* Parses a numeric option from `least` to `most`. Leaves `*value` alone if the option is absent. */
int image_parse_number(struct invocation *invocation, const char *option, unsigned least,
                       unsigned most, unsigned *value);

/* Reports a usage error if an argument in [first, end) is not a valid image name. */
int image_check_names(struct invocation *invocation, size_t first, size_t end);

/* Opens the store that argument `index` names, and installs the stop signal handlers. With
 * `takes_url` it may be a URL, to which SERVER_OPTIONS apply. Logs any error but -ENOMEM. */
int image_open_store(struct invocation *invocation, size_t index, enum store_use use,
                     bool takes_url, struct store *store);

/* The part of the `memory` setting that a subcommand may use for buffers. */
int image_memory(struct invocation *invocation, size_t *memory);

/* Returns the descriptor of an unlinked file in TMPDIR or /var/tmp. Logs any error. */
int image_open_tempfile(void);

/* Logs -ECANCELED and turns it into ERROR_LOGGED. Other results pass through. */
int image_explain(int error);

/* Adds an image's name and the fields of its manifest header to a report. */
void image_describe(struct report *report, const char *name, const struct manifest_header *header);

/* Prints the report, unless --quiet suppresses it. */
int image_print(const struct invocation *invocation, const struct report *report);
