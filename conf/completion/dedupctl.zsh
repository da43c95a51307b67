#compdef dedupctl dedupd
# Completion of dedupctl and dedupd for zsh. Commands and options come from --help.

local program=$words[1] help row action command
local -a commands specs match mbegin mend

# Sets help, with each description on the line of what it describes.
_dedupctl_help() {
    help=$(_call_program help $program $1 --help 2>/dev/null) || return
    help=${help//$'\n'        ( )#/  }
}

_dedupctl_help || return
for row in ${(f)help}; do
    [[ $row == (#b)'  '([a-z][a-z-]#)(|' '*)'  '([^ ]*) ]] && commands+=("$match[1]:$match[3]")
done
for row in $words[2,CURRENT-1]; do
    [[ -z $command && -n ${(M)commands:#$row:*} ]] && command=$row
done
[[ -z $command ]] || _dedupctl_help $command

for row in ${(f)help}; do
    [[ $row == (#b)' '##(-?', '|)(--[a-z-]##)(' '[A-Z]##|)'  '(' '#)(*) ]] || continue
    local short=${match[1]%, } long=$match[2] value=${match[3]# } text=${match[5]//]/\\]} repeat=
    [[ $text == *'(repeatable)' ]] && repeat='*'
    case $long:$value in
    --hash:*) action='(xxh3 sha1 sha256)' ;;
    --share-between:*) action='(all owner directory file common)' ;;
    *:DIR) action='_files -/' ;;
    *:FILE | *:PATH) action=_files ;;
    *) action=' ' ;;
    esac
    specs+=("$repeat$long${value:+=}[$text]${value:+:${(L)value}:$action}")
    [[ -z $short ]] || specs+=("${short}[$text]")
done

(($#commands)) && specs+=('1:command:{_describe command commands}')
[[ -n $command && ${help%%$'\n'*} != *'[OPTION...]' ]] && specs+=('*:path:_files')
_arguments -S $specs
