/* The command-line parser. It reads the words twice: first up to the command's name, which decides
 * what options exist, and then in full. */
#include <stdio.h>
#include <string.h>

#include "daemon/cli/options.h"
#include "daemon/cli/redact.h"
#include "lib/config/nearest.h"

#define SHOWN_NAME_SIZE 64

struct parser {
    struct invocation *invocation;
    char *const *words;
    char *const *verbatim;
    int count;
    int next;
    bool options_ended;
};

/* An argument, or an option together with its value. */
struct token {
    const char *argument;
    struct known_option option;
    size_t index; /* of the option */
    const char *value;
};

static bool names_option(const char *word, const struct known_option *option)
{
    if (word[1] != '-')
        return word[1] == option->letter && !word[2];
    const size_t length = strcspn(word + 2, "=");
    return length == strlen(option->text.name) && strncmp(word + 2, option->text.name, length) == 0;
}

static bool find_in(const struct command *command, const char *word, struct token *token,
                    struct nearest *nearest)
{
    for (token->index = 0; options_get(command, token->index, &token->option); token->index++) {
        if (names_option(word, &token->option))
            return true;
        nearest_offer(nearest, token->option.text.name);
    }
    return false;
}

/* The commands or subcommands that the next argument selects from, or NULL once one is selected. */
static const struct command *const *choices(const struct invocation *invocation)
{
    return invocation->command ? invocation->command->actions : invocation->program->commands;
}

static bool find_in_any(const struct command *const *commands, const char *word,
                        struct token *token, struct nearest *nearest)
{
    for (; commands && *commands; commands++) {
        if (find_in(*commands, word, token, nearest))
            return true;
        for (const struct command *const *action = (*commands)->actions; action && *action;
             action++)
            if (find_in(*action, word, token, nearest))
                return true;
    }
    return false;
}

/* Until the command is known, the options of all commands are accepted. */
static int find_option(struct invocation *invocation, const char *word, struct token *token)
{
    char name[SHOWN_NAME_SIZE];
    const char *bare = word + strspn(word, "-");
    snprintf(name, sizeof(name), "%.*s", (int)strcspn(bare, "="), bare);
    struct nearest nearest = {.word = name};

    if (find_in(invocation->command, word, token, &nearest) ||
        find_in_any(choices(invocation), word, token, &nearest))
        return 0;
    const int shown = (int)strcspn(word, "="); /* the value may be a password */
    if (nearest.name)
        return invocation_misuse(invocation, "unknown option '%.*s'; did you mean '--%s'?", shown,
                                 word, nearest.name);
    return invocation_misuse(invocation, "unknown option '%.*s'; see '%s --help'", shown, word,
                             invocation->program->name);
}

static int read_option(struct parser *parser, const char *word, struct token *token)
{
    TRY(find_option(parser->invocation, word, token));
    const struct command_option *option = &token->option.text;
    const char *equals = strchr(word, '=');
    if (!option->value_name && equals)
        return invocation_misuse(parser->invocation, "--%s takes no value", option->name);
    if (!option->value_name)
        return 0;
    if (equals)
        token->value = equals + 1;
    else if (parser->next < parser->count)
        token->value = parser->words[parser->next++];
    if (!*token->value)
        return invocation_misuse(parser->invocation, "--%s needs a value: --%s %s", option->name,
                                 option->name, option->value_name);
    return 0;
}

/* Returns 1 and the next token, or 0 at the end. */
static int next_token(struct parser *parser, struct token *token)
{
    *token = (struct token){.value = ""};
    while (parser->next < parser->count) {
        const char *word = parser->words[parser->next++];
        if (parser->options_ended || word[0] != '-' || !word[1]) {
            token->argument = word;
            return 1;
        }
        if (strcmp(word, "--") != 0) {
            TRY(read_option(parser, word, token));
            return 1;
        }
        parser->options_ended = true;
    }
    return 0;
}

static int choose_command(struct invocation *invocation, const char *name)
{
    const struct program *program = invocation->program;
    struct nearest nearest = {.word = name};
    for (const struct command *const *command = choices(invocation); *command; command++) {
        if (strcmp((*command)->name, name) == 0) {
            invocation->group = invocation->command;
            invocation->command = *command;
            return 0;
        }
        nearest_offer(&nearest, (*command)->name);
    }
    if (nearest.name)
        return invocation_misuse(invocation, "unknown command '%s'; did you mean '%s'?", name,
                                 nearest.name);
    if (invocation->command)
        return invocation_misuse(invocation, "unknown action '%s'; see '%s %s --help'", name,
                                 program->name, invocation->command->name);
    return invocation_misuse(invocation, "unknown command '%s'; see '%s --help'", name,
                             program->name);
}

/* Sets `*end` to the index of the word after the command's name. */
static int find_command(struct parser parser, int *end)
{
    struct invocation *invocation = parser.invocation;
    while (choices(invocation)) {
        struct token token;
        const int found = next_token(&parser, &token);
        *end = parser.next;
        if (found <= 0)
            return found;
        if (token.argument && strcmp(token.argument, "help") == 0)
            invocation->help = true;
        else if (token.argument)
            TRY(choose_command(invocation, token.argument));
    }
    return 0;
}

static int apply_setting(struct invocation *invocation, const struct token *token)
{
    const struct setting *setting = token->option.setting;
    const char *cause = NULL;
    const int result = assignments_add(&invocation->overrides, setting, token->value, &cause);
    if (result == -EINVAL)
        return invocation_misuse(invocation, "invalid --%s '%s': %s", setting->name, token->value,
                                 cause);
    return result;
}

static int apply_option(struct invocation *invocation, const struct token *token)
{
    switch (token->option.kind) {
    case OPTION_SETTING:
        return apply_setting(invocation, token);
    case OPTION_OWN:
        if (invocation->option_values)
            invocation->option_values[token->index] = token->value;
        break;
    case OPTION_JSON:
        invocation->json = true;
        break;
    case OPTION_QUIET:
    case OPTION_VERBOSE:
        invocation->quiet = token->option.kind == OPTION_QUIET;
        invocation->verbose = !invocation->quiet;
        break;
    case OPTION_CONFIG:
        invocation->config_file = token->value;
        break;
    case OPTION_HELP:
        invocation->help = true;
        break;
    case OPTION_VERSION:
        invocation->version = true;
        break;
    }
    return 0;
}

static int read_all(struct parser parser, int command_end)
{
    for (;;) {
        struct token token;
        const int found = next_token(&parser, &token);
        if (found <= 0)
            return found;
        if (!token.argument) {
            TRY(apply_option(parser.invocation, &token));
        } else if (parser.next > command_end) {
            struct strings *arguments = &parser.invocation->arguments;
            parser.invocation->verbatim[arguments->count] = parser.verbatim[parser.next - 1];
            TRY(strings_add(arguments, token.argument));
        }
    }
}

static int check_arguments(struct invocation *invocation)
{
    const struct command *command = invocation->command;
    const struct strings *arguments = &invocation->arguments;
    if (!command)
        return invocation_misuse(invocation, "a command is needed; see '%s --help'",
                                 invocation->program->name);
    if (command->actions)
        return invocation_misuse(invocation, "an action is needed; see '%s %s --help'",
                                 invocation->program->name, command->name);
    if (arguments->count < command->min_arguments)
        return invocation_misuse(invocation, "'%s' needs %s", command->name, command->usage);
    if (arguments->count > command->max_arguments)
        return invocation_misuse(invocation, "unexpected argument '%s'",
                                 arguments->items[command->max_arguments]);
    return 0;
}

/* "http://host/file" is also a path, if there is a directory named "http:". A word without a slash
 * can name a new file. */
static bool can_be_path(const char *word)
{
    char first[NAME_MAX + 1];
    snprintf(first, sizeof(first), "%.*s", (int)strcspn(word, "/"), word);
    return !strchr(word, '/') || access(first, F_OK) == 0;
}

/* A misplaced URL would be quoted in an error, as an unknown command or a missing file. So the
 * parser and the commands get it with its credentials redacted. */
static int add_word(struct strings *words, const char *word)
{
    const bool is_option = word[0] == '-' && strchr(word, '=');
    const char *value = is_option ? strchr(word, '=') + 1 : word;
    if (!url_is_evident(value) || can_be_path(value))
        return strings_add(words, word);
    AUTO_FREE char *redacted = url_redact(value);
    char *joined = NULL;
    if (!redacted || asprintf(&joined, "%.*s%s", (int)(value - word), word, redacted) < 0)
        return -ENOMEM;
    const int result = strings_add(words, joined);
    free(joined);
    return result;
}

int invocation_parse(struct invocation *invocation, const struct program *program, int argc,
                     char *const *argv)
{
    *invocation = (struct invocation){.program = program, .command = program->only};
    invocation->verbatim = calloc((size_t)argc + 1, sizeof(*invocation->verbatim));
    if (!invocation->verbatim)
        return -ENOMEM;
    for (int i = 0; i < argc; i++)
        TRY(add_word(&invocation->words, argv[i]));
    const struct parser start = {.invocation = invocation,
                                 .words = invocation->words.items,
                                 .verbatim = argv,
                                 .count = argc,
                                 .next = 1};
    int command_end = 0;
    TRY(find_command(start, &command_end));

    const size_t own = options_own_count(invocation->command);
    if (own > 0) {
        invocation->option_values = calloc(own, sizeof(char *));
        if (!invocation->option_values)
            return -ENOMEM;
    }
    TRY(read_all(start, command_end));
    return invocation->help || invocation->version ? 0 : check_arguments(invocation);
}
