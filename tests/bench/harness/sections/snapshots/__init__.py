"""The parts of the benchmark that use btrfs snapshots."""
