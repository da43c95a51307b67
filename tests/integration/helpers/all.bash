# What every test file loads. A test runs on the filesystem that FS names, in its own scratch
# directory, and unless the file replaces setup(), on a fresh volume.

: "${FS:=btrfs}" "${BUILD:=$BATS_TEST_DIRNAME/../../build}"
export KIB=1024 MIB=$((1 << 20)) GIB=$((1 << 30))
export TOOLS=$BATS_TEST_DIRNAME/fixtures FIXTURES=$BUILD/tests/fixtures
export LC_ALL=C PATH=$PATH:/usr/sbin:/sbin

load helpers/volume
load helpers/data
load helpers/command
load helpers/assert

setup() {
    make_scratch
    make_volume
}

teardown() {
    remove_scratch
}
