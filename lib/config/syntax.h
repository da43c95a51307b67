/* The syntax of one configuration file: headings, `name = value` lines and comments. */
#pragma once

#include <stdio.h>

#include "lib/base/log.h"

#define CONFIG_LINE_MAX 8192
#define CONFIG_FILE_MAX MIB

struct position {
    const char *file;
    unsigned line;
};

/* Logs a fault with its file and line, and gives -EINVAL. */
#define refuse_at(position, format, ...) \
    log_failure(-EINVAL, "%s:%u: " format, (position)->file, (position)->line, ##__VA_ARGS__)

/* The first negative result ends the reading. Texts are valid during the call only. */
struct syntax_handler {
    int (*heading)(void *context, const struct position *at, const char *kind, const char *name);

    /* `commented` says that an unquoted value ended at what looks like a comment. */
    int (*value)(void *context, const struct position *at, const char *name, const char *value,
                 bool commented);
};

/* Reads `stream` to its end. Logs what is wrong with it, and then gives -EINVAL. */
int syntax_read(FILE *stream, const char *file, const struct syntax_handler *handler,
                void *context);
