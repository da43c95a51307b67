/* The control protocol: one JSON object on each line of an AF_UNIX stream socket. The client sends
 * one request. The daemon sends any number of "log" and "progress" messages, then one "result" or
 * "error", and closes the socket. Every message carries the protocol's "version". */
#pragma once

#include "lib/base/record.h"

#include <json-c/json.h>

#define PROTOCOL_VERSION 1
#define MESSAGE_SIZE_MAX MIB

DEFINE_CLEANUP(json_object *, json_object_put)
#define AUTO_JSON CLEANUP(json_object_put_p)

/* Creates a message with "version" and one more member: a request's "command" or a reply's "type".
 * Returns NULL without memory, which every function here accepts. */
json_object *message_new(const char *key, const char *value);

/* Add a member or an array item. They take the caller's reference to `value`, even on failure, and
 * give -ENOMEM if it or the container is NULL. */
int message_put(json_object *object, const char *key, json_object *value);
int message_put_text(json_object *object, const char *key, const char *text);
int message_append(json_object *array, json_object *value);

/* Returns a borrowed reference to a member, or NULL if it is missing or has another type. */
json_object *message_get(json_object *object, const char *key, enum json_type type);

/* Returns a string member, or NULL. A string with an embedded NUL counts as missing. */
const char *message_text(json_object *object, const char *key);

/* Like message_text(), for a value such as an array item. */
const char *message_as_text(json_object *value);

/* Whether a member has exactly that text. */
bool message_is(json_object *object, const char *key, const char *text);

/* Sends one line, with MSG_NOSIGNAL. On a non-blocking socket it may give -EAGAIN after sending a
 * part. */
int message_send(int fd, json_object *message);

/* For a blocking socket with SO_SNDTIMEO. Retries after each timeout until a stop signal has
 * arrived, and then gives -EAGAIN. */
int message_send_until_stopped(int fd, json_object *message);

/* Sends an "error" message with the formatted text. */
int message_send_error(int fd, const char *format, ...) PRINTF_LIKE(2, 3);

/* Bytes that were received and not yet parsed. All zero is empty. */
struct line_buffer {
    char *bytes;
    size_t size, capacity;
    size_t searched; /* there is no newline before this offset */
};

/* Calls recvmsg() once. Gives -EPIPE at end of file, -EMSGSIZE if `limit` bytes are buffered,
 * -EPROTO if the peer passed descriptors (SCM_RIGHTS), -EAGAIN or -EINTR. */
int line_buffer_receive(struct line_buffer *buffer, int fd, size_t limit);

/* Returns 1 and the next message, which the caller releases, or 0 if no line is complete. Gives
 * ERROR_BAD_MESSAGE for a line that is not an object with a version, and ERROR_TOO_NEW for a newer
 * version. */
int line_buffer_parse(struct line_buffer *buffer, json_object **message);

void line_buffer_free(struct line_buffer *buffer);

/* Maps a struct member to a JSON key. A table of these ends with a NULL key. */
struct field {
    const char *key;
    enum {
        FIELD_NUMBER, /* a 64-bit integer */
        FIELD_BOOL,
        FIELD_TEXT, /* a char array */
    } type;
    size_t offset;
    size_t size;
};

#define FIELD_OF(record, key, type, member)                                   \
    {                                                                         \
        key, type, offsetof(record, member), sizeof(((record *)NULL)->member) \
    }

/* Adds the listed members of `record` to a JSON object. */
int message_put_fields(json_object *object, const struct field *fields, const void *record);

/* The reverse. A key that is missing or has the wrong type gives zero. Long strings are
 * truncated. */
void message_get_fields(json_object *object, const struct field *fields, void *record);
