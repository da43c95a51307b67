#include "tests/fuzz/support.h"

#include "lib/base/io.h"
#include "lib/base/log.h"

#include <ftw.h>
#include <signal.h>
#include <stdio.h>
#include <sys/time.h>

/* Of the processor and not of the clock, which a busy machine would use up. */
#define INPUT_SECONDS_MAX 10

static char *directory_path;
static int directory = -1;
static unsigned errors;

void fuzz_fail(const char *file, int line, const char *claim)
{
    fprintf(stderr, "%s:%d: ERROR: untrue: %s\n", file, line, claim);
    abort();
}

void fuzz_seed(const void *data, size_t size)
{
    static unsigned count;
    const char *corpus = getenv("FUZZ_CORPUS");
    if (!corpus)
        return;
    char name[32];
    snprintf(name, sizeof(name), "written-%u", count++);
    AUTO_CLOSE int dir = io_open_directory(AT_FDCWD, corpus, true);
    MUST(io_replace(dir, name, data, size, false));
}

static int remove_entry(const char *path, const struct stat *status, int type, struct FTW *walk)
{
    (void)status;
    (void)type;
    (void)walk;
    return remove(path);
}

static void remove_directory(void)
{
    nftw(directory_path, remove_entry, 8, FTW_DEPTH | FTW_PHYS);
}

int fuzz_directory(void)
{
    if (directory >= 0)
        return directory;
    const char *parent = getenv("TMPDIR");
    MUST(asprintf(&directory_path, "%s/dedupd-fuzz.XXXXXX", parent ? parent : "/tmp"));
    REQUIRE(mkdtemp(directory_path));
    MUST(directory = io_open_directory(AT_FDCWD, directory_path, false));
    atexit(remove_directory);
    return directory;
}

char *fuzz_path(const char *name)
{
    char *path = NULL;
    fuzz_directory();
    MUST(asprintf(&path, "%s/%s", directory_path, name));
    return path;
}

void fuzz_write(const char *name, const void *data, size_t size)
{
    AUTO_CLOSE int fd = io_open(fuzz_directory(), name, O_WRONLY | O_CREAT);
    MUST(io_write(fd, data, size, 0));
    MUST(io_truncate(fd, size));
}

unsigned fuzz_errors(void)
{
    return errors;
}

struct decoder take_bytes(struct decoder *in, size_t size)
{
    const struct decoder part = decoder_over(in->at, MIN(size, decoder_left(in)));
    in->at = part.end;
    return part;
}

char *take_text(struct decoder *in, char separator)
{
    const uint8_t *end = memchr(in->at, separator, decoder_left(in));
    const struct decoder part = take_bytes(in, end ? (size_t)(end - in->at) : SIZE_MAX);
    take_bytes(in, 1);
    char *text = strndup((const char *)part.at, decoder_left(&part));
    REQUIRE(text);
    return text;
}

static void check_message(enum log_level level, const char *text, void *context)
{
    (void)context;
    errors += level == LEVEL_ERROR;
    for (; *text; text++)
        REQUIRE((uint8_t)*text >= ' ' && *text != 0x7f);
}

static void on_overrun(int signal_number)
{
    static const char text[] = "ERROR: the input takes too long\n";
    (void)signal_number;
    (void)!write(STDERR_FILENO, text, sizeof(text) - 1);
    abort();
}

int LLVMFuzzerInitialize(int *count, char ***arguments)
{
    (void)count;
    (void)arguments;
    MUST(sigaction(SIGPROF, &(struct sigaction){.sa_handler = on_overrun}, NULL));
    log_divert(check_message, NULL);
    fuzz_set_up();
    return 0;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    errors = 0;
    log_divert(check_message, NULL);
    MUST(setitimer(ITIMER_PROF, &(struct itimerval){.it_value.tv_sec = INPUT_SECONDS_MAX}, NULL));
    fuzz_one(decoder_over(data, size));
    MUST(setitimer(ITIMER_PROF, &(struct itimerval){0}, NULL));
    return 0;
}
