/* This host's identity among the hosts of a clustered volume. */
#pragma once

#include "lib/base/util.h"

#define HOST_NAME_SIZE 65

struct host {
    uint64_t id; /* never 0, and below 2^63 */
    char name[HOST_NAME_SIZE];
    uint64_t boot; /* from the kernel's boot_id, so it differs between cloned machines */
};

/* An ID as the name of a file in the state. */
struct host_file_name {
    char text[17];
};

struct host_file_name host_file_name(uint64_t id);

/* Derives the ID from the setting host-id. If that is NULL it uses /etc/machine-id, and failing
 * that the host name. */
struct host host_identify(const char *setting);
