#include "lib/fs/cache.h"

#include "lib/base/io.h"
#include "lib/base/priority.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/sendfile.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <time.h>

/* The kernel cuts POSIX_FADV_WILLNEED to the device's readahead size, which may be this small. */
#define PREFETCH_STEP (128 * KIB)

/* A thread of idle priority polls for a read, with a pause that doubles between these limits. */
#define PAUSE_MIN_NS 50000
#define PAUSE_MAX_NS 500000000

/* cachestat(2) came with Linux 6.5, and has this number on all of Debian's machines but MIPS. */
#ifndef SYS_cachestat
#define SYS_cachestat 451
#endif

/* A length of 0 reaches to the end of the file. */
static bool count_pages(int fd, uint64_t offset, uint64_t length, uint64_t *pages)
{
    const uint64_t range[2] = {offset, length};
    uint64_t counts[5]; /* the first is of the cached pages */
    if (syscall(SYS_cachestat, fd, range, counts, 0) < 0)
        return false;
    *pages = counts[0];
    return true;
}

enum cached cache_holds(int fd, uint64_t offset, uint64_t length)
{
    const uint64_t page = (uint64_t)sysconf(_SC_PAGESIZE);
    uint64_t pages;
    if (!count_pages(fd, offset, length, &pages))
        return CACHED_SOME;
    if (pages >= divide_up(offset + length, page) - offset / page)
        return CACHED_ALL;
    return pages == 0 ? CACHED_NONE : CACHED_SOME;
}

uint64_t cache_bytes_at_most(int fd)
{
    uint64_t pages;
    struct stat info;
    if (count_pages(fd, 0, 0, &pages))
        return pages * (uint64_t)sysconf(_SC_PAGESIZE);
    return fstat(fd, &info) == 0 ? (uint64_t)info.st_size : UINT64_MAX;
}

/* Returns 1 if the byte is cached, 0 past the end of the file, or -EAGAIN if a read would wait. */
static int read_byte_nowait(int fd, uint64_t offset)
{
    uint8_t byte;
    const struct iovec vector = {&byte, 1};
    PRIORITY_BOOST(BOOST_CPU);
    return checked(preadv2(fd, &vector, 1, (off_t)offset, RWF_NOWAIT));
}

bool cache_is_ready(int fd, uint64_t offset, uint64_t length)
{
    return (length <= (uint64_t)sysconf(_SC_PAGESIZE) ||
            cache_holds(fd, offset, length) == CACHED_ALL) &&
           read_byte_nowait(fd, offset + length - 1) == 1;
}

bool cache_map(int fd, uint64_t offset, size_t length, uint8_t *is_cached)
{
    void *mapping = mmap(NULL, length, PROT_NONE, MAP_SHARED, fd, (off_t)offset);
    if (mapping == MAP_FAILED)
        return false;
    const bool known = mincore(mapping, length, is_cached) == 0;
    munmap(mapping, length);
    return known;
}

void cache_prefetch(int fd, uint64_t offset, uint64_t length)
{
    PRIORITY_BOOST(BOOST_CPU); /* XFS takes the inode's I/O lock for it */
    for (uint64_t done = 0; done < length; done += PREFETCH_STEP)
        posix_fadvise(fd, (off_t)(offset + done), (off_t)MIN(length - done, PREFETCH_STEP),
                      POSIX_FADV_WILLNEED);
}

void cache_stream(int fd, uint64_t offset, uint64_t length)
{
    AUTO_CLOSE int sink = open("/dev/null", O_WRONLY | O_CLOEXEC | O_NOCTTY);
    off_t position = (off_t)offset;
    posix_fadvise(fd, 0, 0, POSIX_FADV_SEQUENTIAL);
    if (sink >= 0)
        (void)sendfile(sink, fd, &position, length);
}

/* On XFS, read(2) holds the inode's I/O lock while it waits for the disk, and a read that was
 * started in the idle class stays in it. So an idle thread polls, for under a second. */
static void poll_until_cached(int fd, uint64_t offset, uint64_t length)
{
    if (!priority_is_idle() || read_byte_nowait(fd, offset + length - 1) != -EAGAIN)
        return;
    cache_prefetch(fd, offset, length);
    for (long pause = PAUSE_MIN_NS;
         pause < PAUSE_MAX_NS && read_byte_nowait(fd, offset + length - 1) == -EAGAIN; pause *= 2)
        nanosleep(&(struct timespec){.tv_nsec = pause}, NULL);
}

int cache_read(int fd, void *data, size_t size, uint64_t offset)
{
    if (size == 0)
        return 0;
    poll_until_cached(fd, offset, size);
    PRIORITY_BOOST(BOOST_CPU_AND_IO);
    return io_read(fd, data, size, offset);
}

void cache_await(int fd, uint64_t offset, uint64_t length)
{
    uint8_t last;
    cache_read(fd, &last, 1, offset + length - 1);
}

/* Unlike cachestat(2), mincore(2) counts no page that is still being read. */
static bool has_every_page(int fd, uint64_t offset, uint64_t length)
{
    const size_t page = (size_t)sysconf(_SC_PAGESIZE);
    const uint64_t end = offset + length;
    uint8_t is_cached[1024];
    for (offset = align_down(offset, page); offset < end; offset += sizeof(is_cached) * page) {
        const size_t pages = MIN(divide_up(end - offset, page), sizeof(is_cached));
        if (!cache_map(fd, offset, pages * page, is_cached))
            return false;
        for (size_t i = 0; i < pages; i++)
            if (!(is_cached[i] & 1))
                return false;
    }
    return true;
}

int cache_fill(int fd, uint64_t offset, uint64_t length)
{
    uint8_t bytes[64 * KIB];
    if (has_every_page(fd, offset, length))
        return 1;
    for (uint64_t done = 0; done < length; done += sizeof(bytes))
        TRY((int)io_read_some(fd, bytes, MIN(length - done, sizeof(bytes)), offset + done));
    return has_every_page(fd, offset, length);
}

void cache_drop(int fd, uint64_t offset, uint64_t length)
{
    posix_fadvise(fd, (off_t)offset, (off_t)length, POSIX_FADV_DONTNEED);
}
