# What every test file loads. A test runs on the filesystem that FS names, in its own scratch
# directory, and unless the file replaces setup(), on a fresh volume.

: "${FS:=btrfs}" "${BUILD:=$BATS_TEST_DIRNAME/../../build}"
export KIB=1024 MIB=$((1 << 20)) GIB=$((1 << 30))
export TOOLS=${BASH_SOURCE[0]%/*/*}/fixtures FIXTURES=$BUILD/tests/fixtures
export LC_ALL=C PATH=$PATH:/usr/sbin:/sbin

for part in volume data command assert; do load "${BASH_SOURCE[0]%/*}/$part"; done

setup() {
    make_scratch
    make_volume
}

teardown() {
    remove_scratch
}
