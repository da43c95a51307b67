#include "lib/state/host.h"

#include "lib/base/codec.h"
#include "lib/base/io.h"

#include <limits.h>
#include <uuid/uuid.h>

/* machine-id(5) asks that the ID is not stored as it is, but hashed with one of the program's. */
UUID_DEFINE(program_id, 0x5d, 0x1b, 0x7e, 0x42, 0x90, 0xc3, 0x4a, 0x6f, 0xb1, 0x28, 0xde, 0xd0,
            0x7d, 0x3a, 0x11, 0x86);

uint64_t host_id(void)
{
    char name[HOST_NAME_MAX + 1] = "";
    AUTO_CLOSE int fd = open("/etc/machine-id", O_RDONLY | O_CLOEXEC);
    if (fd < 0 || io_read_some(fd, name, 32, 0) != 32)
        gethostname(name, sizeof(name) - 1);
    uuid_t derived;
    uuid_generate_sha1(derived, program_id, name, strlen(name));
    struct decoder in = decoder_over(derived, sizeof(derived));
    return get_fixed(&in, 8) >> 1; /* the UUID's version bits keep it from 0 */
}
