# shellcheck shell=bash
# Bash completion for devalloc. It asks the command for its subcommands, flags and values.

_devalloc_offer() {
    mapfile -t COMPREPLY < <(compgen "$@" -- "$current")
}

_devalloc_offer_files() {
    compopt -o filenames 2>/dev/null
    _devalloc_offer -f "$@"
}

# Lists the subcommand's long flags in `flags`. For each flag, `follows` gets nothing, file or value,
# and `values` gets the words that it accepts.
_devalloc_read_flags() {
    local flag kind words
    while read -r flag kind words; do
        follows[$flag]=$kind values[$flag]=$words
        [[ $flag == --* ]] && flags+=" $flag"
    done < <("$1" --internal-flags "$command" 2>/dev/null)
    [[ $command == replay || $command == report ]] && values[--strategy]+=' all'
}

# Fails unless the word is a flag that takes a value.
_devalloc_offer_values() {
    [[ $1 == -* ]] || return
    case ${follows[$1]-} in
    file) _devalloc_offer_files -W "${values[$1]}" ;;
    value) _devalloc_offer -W "${values[$1]}" ;;
    *) return 1 ;;
    esac
}

# Sets `program` to the position of the program that `devalloc run` is given, if it has been reached.
_devalloc_find_program() {
    for ((program = 2; program <= COMP_CWORD; program++)); do
        case ${COMP_WORDS[program]} in
        --) ((++program <= COMP_CWORD)) && return ;;
        -*)
            [[ ${follows[${COMP_WORDS[program]}]-} == nothing ]] && continue
            [[ ${COMP_WORDS[program + 1]-} == = ]] && ((program++))
            ((program++))
            ;;
        *) return ;;
        esac
    done
    return 1
}

_devalloc() {
    local current=${COMP_WORDS[COMP_CWORD]} command=${COMP_WORDS[1]} program
    local previous=${COMP_WORDS[COMP_CWORD - 1]}
    # Bash splits --flag=value into three words.
    [[ $previous == = ]] && previous=${COMP_WORDS[COMP_CWORD - 2]}
    [[ $current == = ]] && current=
    local -A follows=() values=()
    local flags=
    _devalloc_read_flags "$1"

    if ((COMP_CWORD == 1)); then
        _devalloc_offer -W "--help --version $("$1" --help | sed -n 's/^  \([a-z]\+\) .*/\1/p')"
    elif [[ $command == run || $command == compare ]] && _devalloc_find_program; then
        compopt -o filenames -o default 2>/dev/null
        COMPREPLY=()
        ((program < COMP_CWORD)) || _devalloc_offer -c
    elif _devalloc_offer_values "$previous"; then
        return
    elif [[ $current == -* ]]; then
        _devalloc_offer -W "$flags"
    elif [[ $command == top ]]; then
        _devalloc_offer -W "$("$1" top 2>/dev/null | awk 'NR > 1 && !seen[$2]++ { print $2 }')"
    elif [[ $command == doctor ]]; then
        _devalloc_offer_files -c
    else
        _devalloc_offer_files
    fi
}

complete -F _devalloc devalloc
