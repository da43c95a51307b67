# Completion of dedupctl and dedupd for bash. Commands and options come from --help.
# shellcheck shell=bash disable=SC2154 # _init_completion sets cur, prev, words, cword and split

# _dedupctl_offer WORD...
_dedupctl_offer() {
    mapfile -t COMPREPLY < <(compgen -W "$*" -- "$cur")
}

# _dedupctl_value OPTION PLACEHOLDER
_dedupctl_value() {
    case $1:$2 in
    --hash:*) _dedupctl_offer auto btrfs xxh3 sha1 sha256 ;;
    --share-between:*) _dedupctl_offer all owner directory file common ;;
    --open-files:*) _dedupctl_offer auto share skip ;;
    --snapshots:*) _dedupctl_offer keep share ;;
    --cow-hint:*) _dedupctl_offer auto no ;;
    --suppress-warning:*) _dedupctl_offer xfs-direct-writes atime open-files no-cow-hint extent-size-hint ;;
    *:DIR) _filedir -d ;;
    *:FILE | *:PATH) _filedir ;;
    esac
}

# _dedupctl_names HEADING: what the help lists there.
_dedupctl_names() {
    sed -n "/^$1:/,/^\$/s/^  \([a-z][a-z-]*\).*/\1/p" <<<"$help"
}

_dedupctl() {
    # shellcheck disable=SC2034
    local cur prev words cword split
    _init_completion -s || return

    local program=${words[0]/#\~\//$HOME/} help commands command='' actions='' ended=''
    local word placeholder
    help=$("$program" --help 2>/dev/null) || return
    commands=$(_dedupctl_names Commands)
    local i
    for ((i = 1; i < cword; i++)); do
        word=${words[i]}
        if [[ $word == -- ]]; then
            ended=yes
        elif [[ $word == --* && $help == *" $word "[[:upper:]]* ]]; then
            ((++i))
        elif [[ ! $command && $'\n'$commands$'\n' == *$'\n'"$word"$'\n'* ]]; then
            command=$word
            help=$("$program" "$command" --help 2>/dev/null)
            actions=$(_dedupctl_names Actions)
        elif [[ $'\n'$actions$'\n' == *$'\n'"$word"$'\n'* ]]; then
            help=$("$program" "$command" "$word" --help 2>/dev/null)
            actions=''
        fi
    done

    if [[ ! $ended && $prev == --* && $help =~ " $prev "([[:upper:]]+) ]]; then
        placeholder=${BASH_REMATCH[1]}
        _dedupctl_value "$prev" "$placeholder"
    elif [[ ! $ended && $cur == -* || ! $commands ]]; then
        _dedupctl_offer "$(sed -nE 's/^ {2,6}(-., )?(--[a-z-]+).*/\2/p' <<<"$help")"
    elif [[ ! $command ]]; then
        _dedupctl_offer "$commands"
    elif [[ $actions ]]; then
        _dedupctl_offer "$actions"
    elif [[ ${help%%$'\n'*} != *'[OPTION...]' ]]; then
        _filedir
    fi
}

complete -F _dedupctl dedupctl dedupd
