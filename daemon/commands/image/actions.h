/* What `dedupctl image` can do, and what those actions have in common. */
#pragma once

#include "daemon/cli/command.h"
#include "daemon/cli/report.h"
#include "daemon/store/store.h"

extern const struct command image_push_command, image_pull_command, image_list_command,
    image_verify_command, image_remove_command;

#define SERVER_OPTIONS                                                        \
    {"retries", "COUNT", "Try a failed request again so often (default: 6)"}, \
    {                                                                         \
        "cacert", "FILE", "Trust these certificates in place of the system's" \
    }

/* An option that is a number up to `most`. `*value` stays if it is not given. */
int image_number(struct invocation *invocation, const char *option, unsigned least, unsigned most,
                 unsigned *value);

/* Refuses an argument from `first` up to `end` that cannot name an image. */
int image_check_names(struct invocation *invocation, size_t first, size_t end);

/* Opens the store that the argument with that index names, which may be a URL if the command has
 * SERVER_OPTIONS and `takes_url`. */
int image_open_store(struct invocation *invocation, size_t index, enum store_use use,
                     bool takes_url, struct store *store);

/* The part of `memory` that an action may use for its buffers. */
int image_memory(struct invocation *invocation, size_t *memory);

/* Returns the descriptor of a nameless file in TMPDIR or /var/tmp. Logs any error. */
int image_temporary(void);

/* Logs a stop, and gives an error back. */
int image_explain(int error);

void image_describe(struct report *report, const char *name, const struct manifest_header *header);

/* Prints the report unless --quiet asks for silence. */
int image_print(const struct invocation *invocation, const struct report *report);
