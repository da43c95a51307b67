#include "lib/state/host.h"

#include "lib/base/codec.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <uuid/uuid.h>

#define MACHINE_ID_LENGTH 32

/* machine-id(5) says not to store the ID itself, but a hash that is keyed by an application's
 * ID. */
UUID_DEFINE(program_id, 0x5d, 0x1b, 0x7e, 0x42, 0x90, 0xc3, 0x4a, 0x6f, 0xb1, 0x28, 0xde, 0xd0,
            0x7d, 0x3a, 0x11, 0x86);

static uint64_t derive(const char *text)
{
    uuid_t derived;
    uuid_generate_sha1(derived, program_id, text, strlen(text));
    struct decoder in = decoder_over(derived, sizeof(derived));
    return get_fixed(&in, 8) >> 1; /* the UUID's version bits keep it from 0 */
}

static uint64_t derive_from_file(const char *path, const char *otherwise)
{
    char text[MACHINE_ID_LENGTH + 1] = "";
    AUTO_CLOSE int fd = open(path, O_RDONLY | O_CLOEXEC);
    return derive(fd >= 0 && read(fd, text, MACHINE_ID_LENGTH) == MACHINE_ID_LENGTH ? text
                                                                                    : otherwise);
}

struct host host_identify(const char *setting)
{
    struct host host = {.boot = derive_from_file("/proc/sys/kernel/random/boot_id", "")};
    if (setting)
        (void)snprintf(host.name, sizeof(host.name), "%s", setting);
    else
        gethostname(host.name, sizeof(host.name) - 1);
    host.id = setting ? derive(setting) : derive_from_file("/etc/machine-id", host.name);
    return host;
}

struct host_file_name host_file_name(uint64_t id)
{
    struct host_file_name name;
    (void)snprintf(name.text, sizeof(name.text), "%016" PRIx64, id);
    return name;
}
