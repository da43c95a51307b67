/* cmocka, and a way to read what the code under test prints. */
#pragma once

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>

#include "lib/base/util.h"

struct capture {
    int fd;
    int saved;
    char text[32768];
};

/* Sends what is written to `fd` to `target` instead, and closes `target`. */
static inline void redirect_begin(struct capture *capture, int fd, int target)
{
    assert_true(target >= 0);
    fflush(NULL);
    capture->fd = fd;
    capture->saved = dup(fd);
    assert_int_equal(dup2(target, fd), fd);
    close(target);
}

static inline void redirect_end(struct capture *capture)
{
    fflush(NULL);
    assert_int_equal(dup2(capture->saved, capture->fd), capture->fd);
    close(capture->saved);
    clearerr(stdout);
}

static inline void capture_begin(struct capture *capture, int fd)
{
    redirect_begin(capture, fd, memfd_create("capture", 0));
}

static inline const char *capture_end(struct capture *capture)
{
    fflush(NULL);
    const ssize_t length = pread(capture->fd, capture->text, sizeof(capture->text) - 1, 0);
    redirect_end(capture);
    assert_true(length >= 0);
    capture->text[length] = '\0';
    return capture->text;
}

static inline void assert_contains(const char *text, const char *part)
{
    if (!strstr(text, part))
        fail_msg("\"%s\" is not in \"%s\"", part, text);
}
