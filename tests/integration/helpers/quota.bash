# btrfs subvolumes with quota groups. Load it after helpers/all.

# tenants NAME...: a subvolume in DATA for each.
tenants() {
    local name
    for name; do
        btrfs -q subvolume create "$DATA/$name"
    done
}

enable_qgroups() {
    btrfs -q quota enable "$VOLUME"
    btrfs -q quota rescan -W "$VOLUME" >/dev/null
}

# Sets SIMPLE to 1. Linux before 6.7 gets qgroups instead, and SIMPLE is 0.
enable_simple_quotas() {
    local status=0
    "$FIXTURES/simple_quotas" "$VOLUME" || status=$?
    export SIMPLE=$((status == 0))
    ((SIMPLE)) || { assert "$status == 3" && enable_qgroups; }
    sync -f "$VOLUME"
}

# limit [-e] SIZE TENANT
limit() {
    sync -f "$VOLUME"
    btrfs -q qgroup limit "${@:1:$#-1}" "$DATA/${*: -1}"
}

qgroup_of() {
    echo "0/$(btrfs inspect-internal rootid "$DATA/$1")"
}

# charged TENANT [referenced|exclusive]: prints the kernel's figure.
charged() {
    local qgroup
    qgroup=$(qgroup_of "$1")
    btrfs -q filesystem sync "$VOLUME"
    cat "/sys/fs/btrfs/$(findmnt -no UUID "$VOLUME")/qgroups/${qgroup/\//_}/${2:-referenced}"
}

# assert_charged TENANT BYTES [referenced|exclusive]: apart from some metadata.
assert_charged() {
    local bytes
    bytes=$(charged "$1" "${3:-}")
    assert "$bytes >= $2 && $bytes <= $2 + 256 * KIB"
}

# put FILE: writes standard input to a file in DATA, as one extent.
put() {
    dd of="$DATA/$1" bs=32M iflag=fullblock status=none
    sync -f "$VOLUME"
}
