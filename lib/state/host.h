/* Who this host is among those that share a volume. */
#pragma once

#include "lib/base/util.h"

#define HOST_NAME_SIZE 65

struct host {
    uint64_t id; /* never 0, and below 2^63 */
    char name[HOST_NAME_SIZE];
    uint64_t boot; /* differs between machines even if one is a clone of the other */
};

/* An ID as the name of a file in the state. */
struct host_file_name {
    char text[17];
};

struct host_file_name host_file_name(uint64_t id);

/* From the setting host-id; if that is NULL, from the machine ID, or without one the host name. */
struct host host_identify(const char *setting);
