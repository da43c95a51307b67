#include "daemon/cli/help.h"

#include "daemon/cli/options.h"

#define HELP_COLUMN 26

static void write_description(int used, const char *description, FILE *stream)
{
    if (used + 2 > HELP_COLUMN) {
        fputc('\n', stream);
        used = 0;
    }
    fprintf(stream, "%*s%s", HELP_COLUMN - used, "", description);
}

static void write_option(const struct known_option *option, FILE *stream)
{
    int used =
        option->letter ? fprintf(stream, "  -%c, ", option->letter) : fprintf(stream, "      ");
    used += fprintf(stream, "--%s", option->text.name);
    if (option->text.value_name)
        used += fprintf(stream, " %s", option->text.value_name);
    write_description(used, option->text.help, stream);
    if (option->setting && option->setting->initial)
        fprintf(stream, " (default: %s)", option->setting->initial);
    if (option->setting && (option->setting->flags & SETTING_REPEATABLE))
        fputs(" (repeatable)", stream);
    fputc('\n', stream);
}

static void write_options(const struct command *command, bool settings, FILE *stream)
{
    struct known_option option;
    fputs(settings ? "\nSettings, which override the configuration:\n" : "\nOptions:\n", stream);
    for (size_t i = 0; options_get(command, i, &option); i++)
        if ((option.kind == OPTION_SETTING) == settings)
            write_option(&option, stream);
}

static const char *usage_of(const struct command *command)
{
    return command->usage ? command->usage : "";
}

static void write_commands(const char *heading, const struct command *const *commands, FILE *stream)
{
    fprintf(stream, "\n%s:\n", heading);
    for (const struct command *const *command = commands; *command; command++) {
        const int used = fprintf(stream, "  %s %s", (*command)->name, usage_of(*command));
        write_description(used, (*command)->summary, stream);
        fputc('\n', stream);
    }
}

static void write_program(const struct program *program, FILE *stream)
{
    fprintf(stream, "Usage: %s COMMAND [OPTION...] [ARGUMENT...]\n\n%s.\n", program->name,
            program->summary);
    write_commands("Commands", program->commands, stream);
}

static void write_command(const struct invocation *invocation, FILE *stream)
{
    const struct command *command = invocation->command;
    fprintf(stream, "Usage: %s ", invocation->program->name);
    if (invocation->group)
        fprintf(stream, "%s ", invocation->group->name);
    if (!invocation->program->only)
        fprintf(stream, "%s ", command->name);
    fprintf(stream, "[OPTION...]%s%s\n\n%s.\n", *usage_of(command) ? " " : "", usage_of(command),
            command->summary);
    if (command->actions)
        write_commands("Actions", command->actions, stream);
}

void help_write(const struct invocation *invocation, FILE *stream)
{
    const struct command *command = invocation->command;
    if (command)
        write_command(invocation, stream);
    else
        write_program(invocation->program, stream);
    write_options(command, false, stream);
    write_options(command, true, stream);
    fputs("\nExit status: 0 done, 1 failed, 2 wrong usage or configuration.\n", stream);
}
