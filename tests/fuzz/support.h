/* What the fuzz targets share. Each is one file that defines fuzz_set_up() and fuzz_one(). */
#pragma once

#include "lib/base/codec.h"

/* Runs once. It may add to the corpus with fuzz_seed(). */
void fuzz_set_up(void);

/* Tries one input, which is all that decides what happens. */
void fuzz_one(struct decoder in);

_Noreturn void fuzz_fail(const char *file, int line, const char *claim);

#define REQUIRE(claim) ((claim) ? (void)0 : fuzz_fail(__FILE__, __LINE__, #claim))
#define MUST(call) REQUIRE((call) >= 0)

/* Adds an input to the directory that FUZZ_CORPUS names, if that is set. */
void fuzz_seed(const void *data, size_t size);

/* A directory in TMPDIR. It is removed at exit. */
int fuzz_directory(void);

/* The absolute path of a name in it. The caller frees it. */
char *fuzz_path(const char *name);

/* Replaces a file in it. */
void fuzz_write(const char *name, const void *data, size_t size);

/* How many errors have been logged since the input began. */
unsigned fuzz_errors(void);

/* Takes `size` bytes, or all that are left. */
struct decoder take_bytes(struct decoder *in, size_t size);

/* Takes the bytes before the next `separator`, and that too. The caller frees the string. */
char *take_text(struct decoder *in, char separator);
