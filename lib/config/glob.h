/* The wildcards of one gitignore-style pattern: *, ?, [...] and a name that is just **. A glob has
 * no slash at either end. Characters are UTF-8, and an invalid byte counts as one character. */
#pragma once

#include "lib/base/util.h"

/* With -EINVAL, `*cause` is a static text that says what is wrong. The other functions take only a
 * glob that has passed. */
int glob_check(const char *glob, const char **cause);

/* Whether the glob matches all of `path`. */
bool glob_matches(const char *glob, const char *path);

/* The literal strings between the wildcards of "/glob/", without escapes. For each path that the
 * glob matches, "/path/" contains all of them. Each ends with a NUL, and an empty one ends the
 * list. The caller frees it. NULL without memory. */
char *glob_literals(const char *glob);
