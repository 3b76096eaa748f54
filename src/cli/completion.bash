# shellcheck shell=bash
# Bash completion for devalloc. The commands and their options come from its own help.

_devalloc_offer() {
    mapfile -t COMPREPLY < <(compgen "$@" -- "$current")
}

_devalloc_offer_files() {
    compopt -o filenames 2>/dev/null
    _devalloc_offer -f "$@"
}

# Fails for an option that takes no value.
_devalloc_offer_values() {
    local strategies='tlsf segregated-fit first-fit next-fit best-fit bitmask hybrid
        simple-segregated buddy double-buddy fibonacci-buddy native'
    case $command:$1 in
    replay:--strategy | report:--strategy) _devalloc_offer -W "$strategies all" ;;
    *:--strategy) _devalloc_offer -W "$strategies" ;;
    *:--arena-grow | *:--monitor) _devalloc_offer -W 'on off' ;;
    *:--keep) _devalloc_offer -W 'auto all' ;;
    *:--pool) _devalloc_offer -W 'device pinned managed stream-ordered' ;;
    *:--backing) _devalloc_offer -W 'regions vmm' ;;
    *:--free) _devalloc_offer -W 'wait deferred immediate' ;;
    *:--check) _devalloc_offer -W 'leaks poison guard' ;;
    *:--stats) _devalloc_offer_files -W 'stderr off' ;;
    *:--trace | *:--profile | *:--output | *:-o) _devalloc_offer_files ;;
    *:--arena-size | *:--limit | *:--overhead | *:--device-size | *:--runs) COMPREPLY=() ;;
    *) return 1 ;;
    esac
}

# Sets `program` to the position of the program that `devalloc run` is given, if it has been reached.
_devalloc_find_program() {
    for ((program = 2; program <= COMP_CWORD; program++)); do
        case ${COMP_WORDS[program]} in
        --) ((++program <= COMP_CWORD)) && return ;;
        --simulate | --json | --help | -h) ;;
        -*) [[ ${COMP_WORDS[program + 1]-} == = ]] && ((program++)); ((program++)) ;;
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

    if ((COMP_CWORD == 1)); then
        _devalloc_offer -W "--help --version $("$1" --help | sed -n 's/^  \([a-z]\+\) .*/\1/p')"
    elif [[ $command == run || $command == compare ]] && _devalloc_find_program; then
        compopt -o filenames -o default 2>/dev/null
        COMPREPLY=()
        ((program < COMP_CWORD)) || _devalloc_offer -c
    elif _devalloc_offer_values "$previous"; then
        return
    elif [[ $current == -* ]]; then
        _devalloc_offer -W "$("$1" "$command" --help 2>/dev/null |
            sed -n 's/^  \(-., \)\?\(--[a-z-]*\).*/\2/p')"
    elif [[ $command == top ]]; then
        _devalloc_offer -W "$("$1" top 2>/dev/null | awk 'NR > 1 && !seen[$2]++ { print $2 }')"
    elif [[ $command == doctor ]]; then
        _devalloc_offer_files -c
    else
        _devalloc_offer_files
    fi
}

complete -F _devalloc devalloc
