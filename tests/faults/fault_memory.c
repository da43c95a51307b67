/* Replacements for malloc(3), mmap(2) and pthread_create(3), which can be made to fail. Memory
 * comes from AddressSanitizer, which reports leaks. */
#include <dlfcn.h>
#include <errno.h>
#include <openssl/evp.h>
#include <pthread.h>
#include <sqlite3.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#include "tests/faults/fault.h"

void *real_malloc(size_t size) __asm__("__interceptor_malloc");
void *real_calloc(size_t count, size_t size) __asm__("__interceptor_calloc");
void *real_realloc(void *old, size_t size) __asm__("__interceptor_realloc");
void *real_aligned_alloc(size_t alignment, size_t size) __asm__("__interceptor_aligned_alloc");
__typeof__(mmap) real_mmap __asm__("__real_mmap");
__typeof__(mmap) faulty_mmap __asm__("__wrap_mmap");
__typeof__(pthread_create) real_pthread_create __asm__("__real_pthread_create");
__typeof__(pthread_create) faulty_pthread_create __asm__("__wrap_pthread_create");

/* The sanitizer allocates in a new thread before its start routine, and must not be refused. */
static _Thread_local bool has_begun;

/* OpenSSL 3.0 can crash, or leak, if an allocation fails while it starts. */
void fault_prepare_memory(enum fault fault)
{
    if (fault == FAULT_LIBRARY_MEMORY)
        EVP_MD_free(EVP_MD_fetch(NULL, "sha256", NULL));
    has_begun = true;
}

static bool is_in_library_of(const void *address, void *function)
{
    struct dl_find_object library;
    return _dl_find_object(function, &library) == 0 && address >= library.dlfo_map_start &&
           address < library.dlfo_map_end;
}

static bool is_refused(const char *call, const void *caller)
{
    if (!has_begun || (!fault_is_chosen(FAULT_MEMORY) && !fault_is_chosen(FAULT_LIBRARY_MEMORY)))
        return false;
    const bool is_library =
        is_in_library_of(caller, sqlite3_open) || is_in_library_of(caller, EVP_MD_fetch);
    if (!fault_should_fail(is_library ? FAULT_LIBRARY_MEMORY : FAULT_MEMORY, call))
        return false;
    errno = ENOMEM;
    return true;
}

#define IS_REFUSED is_refused(__func__, __builtin_return_address(0))

/* NOLINTBEGIN(readability-inconsistent-declaration-parameter-name): glibc's names are reserved. */

void *malloc(size_t size)
{
    return IS_REFUSED ? NULL : real_malloc(size);
}

void *calloc(size_t count, size_t size)
{
    return IS_REFUSED ? NULL : real_calloc(count, size);
}

void *realloc(void *old, size_t size)
{
    return size > 0 && IS_REFUSED ? NULL : real_realloc(old, size);
}

void *reallocarray(void *old, size_t count, size_t size)
{
    return realloc(old, count * size);
}

void *aligned_alloc(size_t alignment, size_t size)
{
    return IS_REFUSED ? NULL : real_aligned_alloc(alignment, size);
}

char *strndup(const char *text, size_t most)
{
    const size_t length = strnlen(text, most);
    char *copy = calloc(length + 1, 1);
    return copy ? memcpy(copy, text, length) : NULL;
}

char *strdup(const char *text)
{
    return strndup(text, strlen(text));
}

/* NOLINTEND(readability-inconsistent-declaration-parameter-name) */

void *faulty_mmap(void *address, size_t size, int protection, int flags, int fd, off_t offset)
{
    return IS_REFUSED ? MAP_FAILED : real_mmap(address, size, protection, flags, fd, offset);
}

struct start {
    void *(*run)(void *context);
    void *context;
};

static void *begin(void *held)
{
    const struct start start = *(struct start *)held;
    free(held);
    has_begun = true;
    return start.run(start.context);
}

int faulty_pthread_create(pthread_t *thread, const pthread_attr_t *attributes, void *(*run)(void *),
                          void *context)
{
    struct start *start = malloc(sizeof(*start));
    if (!start)
        return EAGAIN;
    *start = (struct start){run, context};
    const int error = real_pthread_create(thread, attributes, begin, start);
    if (error)
        free(start);
    return error;
}
