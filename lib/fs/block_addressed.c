#include "lib/fs/block_addressed.h"

#include "lib/base/io.h"
#include "lib/base/priority.h"
#include "lib/fs/cache.h"

#define PAGE_SIZE_MIN (4 * KIB)
#define SECTOR_SIZE 512

/* mkswap(8) makes nothing smaller. */
#define SWAP_SIZE_MIN (10 * PAGE_SIZE_MIN)

/* In union swap_header. The signature ends the first page. */
#define SWAP_VERSION_OFFSET 1024
#define SWAP_SIGNATURE_SIZE 10

#define GRUBENV_SIZE 1024

struct signature {
    const char *bytes;
    size_t size;
};

#define SIGNATURE(text)        \
    {                          \
        text, sizeof(text) - 1 \
    }
#define TUXONICE_IMAGE SIGNATURE("\xed\xc3\x02\xe9\x98\x56\xe5\x0c")

/* Hibernation replaces the swap signature with its own until the system resumes. */
static const struct signature at_page_end[] = {
    SIGNATURE("SWAPSPACE2"), SIGNATURE("SWAP-SPACE"), /* swap, versions 1 and 0 */
    SIGNATURE("S1SUSPEND"),  SIGNATURE("S2SUSPEND"),  /* swsusp */
    SIGNATURE("LINHIB0001"),                          /* swsusp of Linux 2.6.37 */
    SIGNATURE("ULSUSPEND"),                           /* uswsusp */
    TUXONICE_IMAGE,
};

static const struct signature at_start[] = {
    TUXONICE_IMAGE,
    SIGNATURE("TuxOnIce\n"),                 /* a file that waits for an image */
    SIGNATURE("# GRUB Environment Block\n"), /* save_env overwrites its sectors */
    SIGNATURE("\r\nSYSLINUX "),              /* ldlinux.sys has a map of its own sectors */
    SIGNATURE("zSeries bootmap file\n"),     /* zipl */
    SIGNATURE("bitm\4\0\0\0"),               /* an external md bitmap, mapped with bmap() */
};

/* The messages of the sector that starts GRUB's core.img and GRUB Legacy's stage2, and loads the
 * rest by a block list. GRUB's master boot record, and so a disk image, has others. */
static const struct signature in_first_sector = SIGNATURE("\0Geom\0Read\0 Error\0");

/* These can be smaller than any swap area. */
static const char *const boot_files[] = {"grubenv", "core.img", "ldlinux.sys", "bootmap"};

bool block_addressed_is_possible(const char *name, uint64_t size)
{
    if (size >= SWAP_SIZE_MIN || size == GRUBENV_SIZE)
        return true;
    for (size_t i = 0; i < ARRAY_SIZE(boot_files); i++)
        if (strcmp(name, boot_files[i]) == 0)
            return true;
    return false;
}

static bool starts_with_any(const uint8_t *bytes, const struct signature *list, size_t count)
{
    for (size_t i = 0; i < count; i++)
        if (memcmp(bytes, list[i].bytes, list[i].size) == 0)
            return true;
    return false;
}

static bool ends_swap_header(const uint8_t *block)
{
    return starts_with_any(block + PAGE_SIZE_MIN - SWAP_SIGNATURE_SIZE, at_page_end,
                           ARRAY_SIZE(at_page_end));
}

/* 0 or 1, in either byte order. Hibernation leaves it as it is. */
static bool has_swap_version(const uint8_t *block)
{
    const uint8_t *version = block + SWAP_VERSION_OFFSET;
    return version[0] + version[3] <= 1 && !version[1] && !version[2];
}

/* After POSIX_FADV_WILLNEED for its page, pread(2) starts no readahead. Pads with zeros at EOF. */
static int read_block(int fd, uint64_t offset, uint8_t *block)
{
    PRIORITY_BOOST(BOOST_CPU_AND_IO);
    cache_prefetch(fd, offset, PAGE_SIZE_MIN);
    const int count = (int)io_read_some(fd, block, PAGE_SIZE_MIN, offset);
    TRY(count);
    memset(block + count, 0, PAGE_SIZE_MIN - (size_t)count);
    return 0;
}

int block_addressed_probe(int fd, uint64_t size)
{
    uint8_t block[PAGE_SIZE_MIN];
    TRY(read_block(fd, 0, block));
    if (ends_swap_header(block) || starts_with_any(block, at_start, ARRAY_SIZE(at_start)) ||
        memmem(block, SECTOR_SIZE, in_first_sector.bytes, in_first_sector.size))
        return 1;
    if (!has_swap_version(block))
        return 0;
    for (uint64_t page = 2 * PAGE_SIZE_MIN; page <= BLOCK_ADDRESSED_HEAD && page < size;
         page *= 2) {
        TRY(read_block(fd, page - PAGE_SIZE_MIN, block));
        if (ends_swap_header(block))
            return 1;
    }
    return 0;
}
