#!/usr/bin/env bats
# A real OCFS2 cluster, whose clocks are hours apart. A boot is slow, so each test takes many steps.
# Each ends with fsck.ocfs2.
# bats file_tags=slow,emulator

load helpers/all
load helpers/ocfs2

@test "4K clusters: two hosts share their data, and one finishes the pass in which the other died" {
    on_two_hosts 4K skew_clocks share_across_hosts kill_a_host delete_everything
}

@test "64K clusters: clones are detected, and two hosts share their data" {
    on_two_hosts 64K skew_clocks detect_clones share_across_hosts delete_everything import_and_pull
}

@test "4K clusters: two hosts import, push and pull at the same time; unsafe mounts are refused" {
    on_two_hosts 4K import_and_pull refuse_unsafe_mounts
}
