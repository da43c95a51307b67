/* The control protocol: on a Unix stream socket, one JSON object to a line. The client sends one
 * request; the daemon answers with any number of "log" and "progress" messages and then one
 * "result" or "error", and closes. Every message has the protocol's "version". */
#pragma once

#include "lib/base/record.h"

#include <json-c/json.h>

#define PROTOCOL_VERSION 1
#define MESSAGE_SIZE_MAX MIB

DEFINE_CLEANUP(json_object *, json_object_put)
#define AUTO_JSON CLEANUP(json_object_put_p)

/* An object with the version and one more member: a request's "command" or a reply's "type". NULL
 * without memory, which every function here accepts. */
json_object *message_new(const char *key, const char *value);

/* Takes over `value`. Gives -ENOMEM if either is NULL. */
int message_put(json_object *object, const char *key, json_object *value);
int message_put_text(json_object *object, const char *key, const char *text);
int message_append(json_object *array, json_object *value);

/* NULL if there is no such member of that type. */
json_object *message_get(json_object *object, const char *key, enum json_type type);

/* The same; text with a NUL in it counts as missing. */
const char *message_text(json_object *object, const char *key);

/* The same for a value, such as an item of an array. */
const char *message_as_text(json_object *value);

/* Whether a member has exactly that text. */
bool message_is(json_object *object, const char *key, const char *text);

/* Waits only if the socket is a blocking one. */
int message_send(int fd, json_object *message);

/* For a blocking socket with SO_SNDTIMEO: that limit counts only once a signal has asked to stop.
 */
int message_send_until_stopped(int fd, json_object *message);
int message_send_error(int fd, const char *format, ...) PRINTF_LIKE(2, 3);

/* Bytes that were received and not yet taken. All zero is empty. */
struct inbox {
    char *bytes;
    size_t size, capacity;
    size_t searched; /* no line ends before this */
};

/* Receives once. Gives -EPIPE at the end, -EMSGSIZE past `limit` bytes, -EPROTO if descriptors were
 * passed, -EAGAIN or -EINTR. */
int inbox_receive(struct inbox *inbox, int fd, size_t limit);

/* Returns 1 and the next message, or 0 if none is whole. Gives ERROR_BAD_MESSAGE for one that is no
 * object with a version, and ERROR_TOO_NEW for a newer version. */
int inbox_take(struct inbox *inbox, json_object **message);

void inbox_free(struct inbox *inbox);

/* The members of a struct that go into a message. A table ends with a NULL key. */
struct field {
    const char *key;
    enum {
        FIELD_NUMBER,
        FIELD_BOOL,
        FIELD_TEXT
    } type; /* a 64-bit integer; a char array */
    size_t offset;
    size_t size;
};

#define FIELD_OF(record, key, type, member)                                   \
    {                                                                         \
        key, type, offsetof(record, member), sizeof(((record *)NULL)->member) \
    }

int message_put_fields(json_object *object, const struct field *fields, const void *record);

/* Members that are missing become zero. */
void message_get_fields(json_object *object, const struct field *fields, void *record);
