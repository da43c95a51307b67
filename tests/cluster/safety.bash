# Steps for two-hosts: what OCFS2 does not protect during a dedupe call. Node 2 skips the others
# once it has been reset.
# shellcheck disable=SC2153,SC2154 # two-hosts and ocfs2-cluster set the variables

# share DIRECTORY [OPTION...]: one pass, whose report is left in /tmp/report and /tmp/log.
share() {
    dedupctl run --json --host-id "n$NODE" "$@" >/tmp/report 2>/tmp/log
}

report_is() {
    jq -ne "input | $1" /tmp/report >/dev/null || { cat /tmp/report && return 1; }
}

has_warning() {
    dedupctl status --json --host-id "n$NODE" "$DATA" |
        jq -ne "any(input.volumes[0].warnings[]; .name == \"$1\")" >/dev/null
}

# read_first DIRECTORY: of equal blocks, those that a pass has read before the others stay.
read_first() {
    dedupctl run --quiet --host-id "n$NODE" --suppress-warning atime "$1"
}

# make_pair NAME SIZE: a source a and an equal destination b in a new directory, which `pair` names.
make_pair() {
    pair=$DATA/$1
    mkdir "$pair"
    noise "$1" "$2" >"$pair/a"
    read_first "$pair"
    noise "$1" "$2" >"$pair/b"
    sync
}

# start_storing FILE MICROSECONDS|never
start_storing() {
    : >/tmp/stores
    store_mapped "$@" >/tmp/stores &
    storer=$!
    until [[ -s /tmp/stores ]]; do sleep 0.1; done
}

stop_storing() {
    kill "$storer"
    wait "$storer"
}

# at_first CALL COMMAND ARGUMENT...: share, with sh running the command just before that call.
at_first() {
    LD_PRELOAD=/tmp/bin/preload_intervene.so INTERVENE_CALL=$1 INTERVENE_AT=1 INTERVENE_COMMAND=$2 \
        dedupctl run --json --host-id "n$NODE" "${@:3}" >/tmp/report 2>/tmp/log
}

leave_mapped_files_alone() {
    local name
    for name in a b; do
        make_pair "mapped-$name" 256K
        start_storing "$pair/$name" never
        share "$pair"
        report_is '.skipped.busy == 1 and .bytes_shared == 0'
        if filefrag -v "$pair/$name" | grep shared; then return 1; fi
        grep -q 'open-files = share' /tmp/log
        has_warning open-files
        if [[ $name == a ]]; then
            share "$pair" --open-files share
            stop_storing
        else
            stop_storing
            share "$pair"
        fi
        report_is ".bytes_shared == 256 * $KIB"
        if has_warning open-files; then return 1; fi
    done
}

# The writer's open(2) waits for the lease, whose break must not end the pass.
hold_off_new_writers() {
    local call file
    for call in clone:a dedupe:b; do
        make_pair "opened-${call%:*}" 256K
        file=$pair/${call#*:}
        at_first "${call%:*}" "(printf Z | dd of=$file conv=notrunc status=none && touch $pair/done) &
            timeout 20 sh -c 'until grep BREAKING /proc/locks; do sleep 0.1; done' >/tmp/broken" "$pair"
        [[ -s /tmp/broken ]]
        report_is .complete
        wait_until test -e "$pair/done"
        cmp "$file" <(printf Z && noise "${pair##*/}" 256K | tail -c +2)
    done
}

store_on_this_host() {
    ((NODE == 2)) || { leave_mapped_files_alone; hold_off_new_writers; }
    barrier stored-here
}

# assert_stores_kept NAME SIZE: b has every store that was made, and no other change.
assert_stores_kept() {
    noise "$1" "$2" | python3 -c '
import sys
data, pages = bytearray(sys.stdin.buffer.read()), int(sys.argv[2])
data[: pages * 4096 : 4096] = b"Z" * pages
sys.exit(pages == 0 or data != open(sys.argv[1], "rb").read())' "$DATA/$1/b" "$(tail -n 1 /tmp/stores)"
}

# No lease sees this writer. Its first store comes between the other host's last check and its first
# dedupe call, and is only in this host's memory. The others come during the calls that follow.
store_on_the_other_host() {
    ((BOOT == 1)) || return 0
    if ((NODE == 1)); then
        make_pair remote 8M
        at_first dedupe "touch $SCRATCH/store; until [ -e $SCRATCH/storing ]; do sleep 0.1; done" "$pair"
        report_is .complete
        say "figure: beside a remote writer, $(jq -c '{bytes_shared, skipped}' /tmp/report)"
        barrier stored-there
    else
        until [[ -e $SCRATCH/store ]]; do sleep 0.5; done
        start_storing "$DATA/remote/b" 1500000
        touch "$SCRATCH/storing"
        barrier stored-there
        stop_storing
        assert_stores_kept remote 8M
    fi
    barrier kept-there
}

# Without noatime, each read of a file that is dated in the future takes its lock exclusively.
read_on_the_other_host() {
    ((BOOT == 1)) || return 0
    if ((NODE == 1)); then
        make_pair future 4M
        touch -d '+1 year' "$pair/b"
    fi
    barrier dated
    ((NODE == 1)) || { start_reading "$DATA/future/b" && sleep 2; }
    barrier reading
    if ((NODE == 1)); then
        share "$pair"
        report_is '.skipped.busy == 1 and .dedupe_calls == 0'
        grep -q 'mounted without noatime' /tmp/log
        has_warning atime
    fi
    barrier contended
    ((NODE == 1)) || stop_reading
    barrier quiet
    ((NODE == 2)) || { share "$pair" && report_is ".bytes_shared == 4 * $MIB"; }
}

unshare_a_file() {
    ((NODE == 1)) || return 0
    dedupctl unshare --json --host-id n1 "$DATA/future/b" >/tmp/report 2>/tmp/log
    report_is ".bytes_unshared == 4 * $MIB"
    cmp "$DATA"/future/{a,b}
    [[ ! $(ls "$VOLUME/.dedupd/intents") ]]
}

# Every other 8 KiB of the two files are equal, so a pass makes many dedupe calls.
write_victim() {
    mkdir "$1"
    noise "$1" 2M >"$1/a"
    read_first "$1"
    python3 -c '
import os, sys
data = open(sys.argv[1], "rb").read()
sys.stdout.buffer.write(b"".join(data[at : at + 8192] + os.urandom(8192) for at in range(0, len(data), 16384)))
' "$1/a" | tee "$SCRATCH/victim" >"$1/b"
    sync
}

# Odd boots end between the unmapping and the mapping, even ones anywhere in FIDEDUPERANGE.
reset_inside_a_call() {
    local try functions=(ocfs2_remap_file_range)
    ((BOOT % 2 == 0)) || functions=(ocfs2_truncate_log_append ocfs2_truncate_cluster_pages
        ocfs2_lock_refcount_tree ocfs2_calc_refcount_meta_credits)
    chrt --fifo --pid 2 "$(pgrep jbd2)"
    mount -t debugfs debugfs /sys/kernel/debug
    echo full >/sys/kernel/debug/sched/preempt
    expect_reset
    for try in 1 2 3 4 5; do
        write_victim "$DATA/victim$BOOT.$try"
        echo "$DATA/victim$BOOT.$try" >"$SCRATCH/victim.path"
        dedupctl run --quiet --host-id n2 "$DATA/victim$BOOT.$try" 2>/tmp/log &
        reset_inside $! "$MINE/journalled" "${functions[@]}" || true
        wait $!
    done
    return 1
}

# The report names just what differs. The pass leaves the file as it is, and restore repairs it.
restore_torn_file() {
    local length offset
    read -r length offset < <(sed -nE 's/.*the ([0-9]+) bytes at offset ([0-9]+) read as zeros.*/\1 \2/p' /tmp/log)
    grep -qF "(inode $(stat -c %i "$1"))" /tmp/log
    cmp "$1" <(head -c "$offset" "$SCRATCH/victim" && zeros "$length" &&
        tail -c +$((offset + length + 1)) "$SCRATCH/victim")
    dedupctl status --json "$DATA" | jq -ne "input.volumes[0].error | test(\"offset $offset\")" >/dev/null
    dedupctl restore --quiet "$1"
    share "${1%/*}"
    say "figure: reset $boot tore $length bytes at $offset, which were reported and restored"
}

check_reset() {
    local directory
    await_boot $((boot + 1))
    directory=$(<"$SCRATCH/victim.path")
    ((boot % 4 != 1)) || { mv "$directory" "$directory.moved" && directory+=.moved; }
    if share "$directory"; then
        say "figure: reset $boot tore nothing"
    else
        restore_torn_file "$directory/b"
        torn=$((torn + 1))
    fi
    cmp "$directory/b" "$SCRATCH/victim"
    [[ ! -e $VOLUME/.dedupd/rescued && ! $(ls "$VOLUME/.dedupd/intents") ]]
}

# There are as many resets as the file `resets` says, and more if none has torn a range yet.
reset_inside_calls() {
    local boot torn=0
    barrier resetting
    for ((boot = 1; NODE == 1; boot++)); do
        check_reset
        ((boot < $(<"$SCRATCH/resets") || torn == 0)) || touch "$SCRATCH/enough"
        rejoin $((boot + 1))
        [[ ! -e $SCRATCH/enough ]] || break
        ((torn > 0 || boot < 8))
    done
    [[ $NODE == 1 || -e $SCRATCH/enough ]] || reset_inside_a_call
    barrier reset
}
