#compdef dedupctl dedupd
# Completion of dedupctl and dedupd for zsh. Commands and options come from --help.

local program=$words[1] help row action
local -a names chosen specs match mbegin mend

# Sets help, with each description on the line of what it describes, and the names of the commands
# or actions that it lists.
_dedupctl_help() {
    local row
    help=$(_call_program help $program $chosen --help 2>/dev/null) || return
    help=${help//$'\n'        ( )#/  }
    names=()
    for row in ${(f)help}; do
        [[ $row == (#b)'  '([a-z][a-z-]#)(|' '*)'  '([^ ]*) ]] && names+=("$match[1]:$match[3]")
    done
    return 0
}

_dedupctl_help || return
for row in $words[2,CURRENT-1]; do
    [[ -n ${(M)names:#$row:*} ]] && chosen+=($row) && _dedupctl_help
done

for row in ${(f)help}; do
    [[ $row == (#b)' '##(-?', '|)(--[a-z-]##)(' '[A-Z]##|)'  '(' '#)(*) ]] || continue
    local short=${match[1]%, } long=$match[2] value=${match[3]# } text=${match[5]//]/\\]} repeat=
    [[ $text == *'(repeatable)' ]] && repeat='*'
    case $long:$value in
    --hash:*) action='(auto btrfs xxh3 sha1 sha256)' ;;
    --share-between:*) action='(all owner directory file common)' ;;
    --open-files:*) action='(auto share skip)' ;;
    --snapshots:*) action='(keep share)' ;;
    --cow-hint:*) action='(auto no)' ;;
    --suppress-warning:*) action='(xfs-direct-writes atime open-files no-cow-hint extent-size-hint)' ;;
    *:DIR) action='_files -/' ;;
    *:FILE | *:PATH) action=_files ;;
    *) action=' ' ;;
    esac
    specs+=("$repeat$long${value:+=}[$text]${value:+:${(L)value}:$action}")
    [[ -z $short ]] || specs+=("${short}[$text]")
done

for row in $chosen; do specs+=(":command:($row)"); done
if (($#names)); then
    specs+=(':command:{_describe command names}')
elif [[ ${help%%$'\n'*} != *'[OPTION...]' ]]; then
    specs+=('*:path:_files')
fi
_arguments -S $specs
