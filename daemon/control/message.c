#include "daemon/control/message.h"

#include "lib/base/stop.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>

#define NESTING_MAX 8
#define RECEIVE_SIZE ((size_t)4096)

DEFINE_CLEANUP(json_tokener *, json_tokener_free)

int message_put(json_object *object, const char *key, json_object *value)
{
    if (object && value && json_object_object_add(object, key, value) == 0)
        return 0;
    json_object_put(value);
    return -ENOMEM;
}

int message_put_text(json_object *object, const char *key, const char *text)
{
    return message_put(object, key, json_object_new_string(text));
}

int message_append(json_object *array, json_object *value)
{
    if (array && value && json_object_array_add(array, value) == 0)
        return 0;
    json_object_put(value);
    return -ENOMEM;
}

json_object *message_new(const char *key, const char *value)
{
    AUTO_JSON json_object *message = json_object_new_object();
    if (message_put(message, "version", json_object_new_int(PROTOCOL_VERSION)) < 0 ||
        message_put_text(message, key, value) < 0)
        return NULL;
    return TAKE(message);
}

json_object *message_get(json_object *object, const char *key, enum json_type type)
{
    json_object *member = NULL;
    return json_object_object_get_ex(object, key, &member) && json_object_is_type(member, type)
               ? member
               : NULL;
}

const char *message_as_text(json_object *value)
{
    const char *text =
        json_object_is_type(value, json_type_string) ? json_object_get_string(value) : NULL;
    return text && strlen(text) == (size_t)json_object_get_string_len(value) ? text : NULL;
}

const char *message_text(json_object *object, const char *key)
{
    return message_as_text(message_get(object, key, json_type_string));
}

bool message_is(json_object *object, const char *key, const char *text)
{
    const char *found = message_text(object, key);
    return found && strcmp(found, text) == 0;
}

static int send_line(int fd, json_object *message, bool retries_timeouts)
{
    AUTO_FREE char *line = NULL;
    const char *text =
        message ? json_object_to_json_string_ext(message, JSON_C_TO_STRING_NOSLASHESCAPE) : NULL;
    const int size = text ? asprintf(&line, "%s\n", text) : -1;
    if (size < 0) {
        line = NULL;
        return -ENOMEM;
    }
    for (int done = 0; done < size;) {
        const int sent =
            checked(TEMP_FAILURE_RETRY(send(fd, line + done, (size_t)(size - done), MSG_NOSIGNAL)));
        if (sent == -EAGAIN && retries_timeouts && !stop_signal())
            continue;
        TRY(sent);
        done += sent;
    }
    return 0;
}

int message_send(int fd, json_object *message)
{
    return send_line(fd, message, false);
}

int message_send_until_stopped(int fd, json_object *message)
{
    return send_line(fd, message, true);
}

int message_send_error(int fd, const char *format, ...)
{
    char text[1024];
    va_list arguments;
    va_start(arguments, format);
    (void)vsnprintf(text, sizeof(text), format, arguments);
    va_end(arguments);
    AUTO_JSON json_object *message = message_new("type", "error");
    TRY(message_put_text(message, "text", text));
    return message_send(fd, message);
}

int line_buffer_receive(struct line_buffer *buffer, int fd, size_t limit)
{
    if (buffer->size >= limit)
        return -EMSGSIZE;
    TRY(array_reserve(&buffer->bytes, &buffer->capacity, buffer->size + RECEIVE_SIZE, 1));
    struct iovec vector = {buffer->bytes + buffer->size, MIN(RECEIVE_SIZE, limit - buffer->size)};
    struct msghdr header = {.msg_iov = &vector, .msg_iovlen = 1};
    const int size = checked(recvmsg(fd, &header, 0));
    if (size <= 0)
        return size == 0 || size == -ECONNRESET ? -EPIPE : size;
    /* There is no control buffer, so the kernel closes passed descriptors and sets MSG_CTRUNC. */
    if (header.msg_flags & MSG_CTRUNC)
        return -EPROTO;
    buffer->size += (size_t)size;
    return 0;
}

static int parse(const char *line, size_t length, json_object **parsed)
{
    CLEANUP(json_tokener_free_p) json_tokener *parser = json_tokener_new_ex(NESTING_MAX);
    if (!parser)
        return -ENOMEM;
    AUTO_JSON json_object *message = json_tokener_parse_ex(parser, line, (int)length);
    json_object *version = message_get(message, "version", json_type_int);
    if (!version || json_object_get_int64(version) < 1)
        return ERROR_BAD_MESSAGE;
    if (json_object_get_int64(version) > PROTOCOL_VERSION)
        return ERROR_TOO_NEW;
    *parsed = TAKE(message);
    return 1;
}

int line_buffer_parse(struct line_buffer *buffer, json_object **message)
{
    const char *end = buffer->size ? memchr(buffer->bytes + buffer->searched, '\n',
                                            buffer->size - buffer->searched)
                                   : NULL;
    buffer->searched = end ? 0 : buffer->size;
    if (!end)
        return 0;
    const size_t length = (size_t)(end + 1 - buffer->bytes);
    const int result = parse(buffer->bytes, length, message);
    buffer->size -= length;
    memmove(buffer->bytes, end + 1, buffer->size);
    return result;
}

void line_buffer_free(struct line_buffer *buffer)
{
    free(buffer->bytes);
    *buffer = (struct line_buffer){0};
}

int message_put_fields(json_object *object, const struct field *fields, const void *record)
{
    for (const struct field *field = fields; field->key; field++) {
        const void *member = (const char *)record + field->offset;
        json_object *value = NULL;
        if (field->type == FIELD_NUMBER)
            value = json_object_new_int64(*(const int64_t *)member);
        else if (field->type == FIELD_BOOL)
            value = json_object_new_boolean(*(const bool *)member);
        else
            value = json_object_new_string_len(member, (int)strnlen(member, field->size - 1));
        TRY(message_put(object, field->key, value));
    }
    return 0;
}

void message_get_fields(json_object *object, const struct field *fields, void *record)
{
    for (const struct field *field = fields; field->key; field++) {
        void *member = (char *)record + field->offset;
        const char *text = message_text(object, field->key);
        if (field->type == FIELD_NUMBER)
            *(int64_t *)member =
                json_object_get_int64(message_get(object, field->key, json_type_int));
        else if (field->type == FIELD_BOOL)
            *(bool *)member =
                json_object_get_boolean(message_get(object, field->key, json_type_boolean));
        else
            (void)snprintf(member, field->size, "%s", text ? text : "");
    }
}
