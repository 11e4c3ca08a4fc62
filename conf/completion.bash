# Bash completion for mbgated, mbgatectl, mbgate-mqtt and mbgate-sim.
# shellcheck shell=bash disable=SC2034,SC2154 # _init_completion sets cur, prev, words and cword

_mbgate_offer() {
    mapfile -t COMPREPLY < <(compgen -W "$*" -- "$cur")
}

_mbgated() {
    local cur prev words cword split
    _init_completion -s || return
    if [ "$prev" = -c ] || [ "$prev" = --config ]; then
        _filedir
    elif [ "$prev" = --map ] && $split; then
        _mbgate_offer csv json markdown kepware ignition fuxa
    else
        _mbgate_offer --config --check --map --unit --explain --verbose --version --help
    fi
}

_mbgate_mqtt() {
    local cur prev words cword split
    _init_completion -s || return
    case $prev in
    -c | --config) _filedir ;;
    *) _mbgate_offer --config --version --help ;;
    esac
}

_mbgate_sim() {
    local cur prev words cword split
    _init_completion -s || return
    case $prev in
    --dir) _filedir -d ;;
    --line | --listen) ;;
    *) _mbgate_offer --dir --line --listen --frozen --version --help ;;
    esac
}

# Asks the running daemon, and does not hold the prompt for one that hangs.
_mbgatectl_ask() {
    timeout 2 "${words[0]}" ${socket:+--socket "$socket"} --json "$@" 2>/dev/null
}

# _mbgatectl_tags [PATTERN OF ITS JSON]
_mbgatectl_tags() {
    _mbgatectl_ask get '*' | sed -nE "s/^\\{\"tag\":\"([[:alnum:]_.-]+)\".*${1:-}.*/\\1/p"
}

_mbgatectl_lines() {
    _mbgatectl_ask status | grep -oE '"name":"[[:alnum:]_-]+","port"' | cut -d '"' -f 4
}

_mbgatectl_devices() {
    _mbgatectl_ask status | grep -oE '"name":"[[:alnum:]_-]+","driver"' | cut -d '"' -f 4
}

# _mbgatectl_values TAG
_mbgatectl_values() {
    local point
    point=$(_mbgatectl_ask get "$1")
    if [[ $point == *'"type":"bool"'* ]]; then
        echo on off
        return
    fi
    # Choices read "0 voltage, 1 current"; a span reads "0 to 100 %".
    sed -nE 's/.*"range":"([^"]*)".*/\1/p' <<<"$point" | tr , '\n' |
        sed -nE 's/^ ?[0-9]+ ([[:alnum:]_]+)$/\1/p'
}

# Sets socket, and operands to the command and its arguments so far.
_mbgatectl_parse() {
    local i
    for ((i = 1; i < cword; i++)); do
        case ${words[i]} in
        -s | --socket) socket=${words[++i]} ;;
        --socket=*) socket=${words[i]#*=} ;;
        --address | --baud | --count | --driver | --format | --framing | --interval | \
            --kind | --or-signal | --pcap | --seconds | --timeout) i=$((i + 1)) ;;
        -*) ;;
        *) operands+=("${words[i]}") ;;
        esac
    done
}

_mbgatectl_options() {
    echo --socket --json --version --help
    case ${operands[0]:-} in
    watch) echo --count --seconds --interval ;;
    events) echo --count --kind ;;
    trace) echo --count --seconds --pcap ;;
    scan) echo --seconds --address --baud --format --framing --driver --timeout --all ;;
    reload) echo --or-signal ;;
    esac
}

_mbgatectl_operands() {
    case ${operands[0]:-}:${#operands[@]} in
    :0) echo status get watch events set trace scan reload ;;
    get:* | watch:*) _mbgatectl_tags ;;
    set:1) _mbgatectl_tags '"access":"r?w"' ;;
    set:2) _mbgatectl_values "${operands[1]}" ;;
    events:1) _mbgatectl_devices ;;
    trace:1) _mbgatectl_lines ;;
    esac
}

_mbgatectl() {
    local cur prev words cword split socket operands=()
    _init_completion -s || return
    _mbgatectl_parse
    case $prev in
    -s | --socket | --pcap) _filedir ;;
    --baud) _mbgate_offer 1200 2400 4800 9600 19200 38400 57600 115200 ;;
    --driver) _mbgate_offer smc-hrl shimaden-pac46 sinclair yamato-type-v rk-ssa ;;
    --format) _mbgate_offer {7,8}{N,E,O}{1,2} ;;
    --kind) _mbgate_offer state alarm write stop sequence failsafe reload start ;;
    --framing) _mbgate_offer rtu ascii mbap ;;
    --address | --count | --interval | --or-signal | --seconds | --timeout) ;;
    *)
        if [[ $cur == -* ]]; then
            _mbgate_offer "$(_mbgatectl_options)"
        elif [ "${operands[*]}" = scan ]; then
            _filedir
        else
            _mbgate_offer "$(_mbgatectl_operands)"
        fi
        ;;
    esac
}

complete -F _mbgated mbgated
complete -F _mbgatectl mbgatectl
complete -F _mbgate_mqtt mbgate-mqtt
complete -F _mbgate_sim mbgate-sim
