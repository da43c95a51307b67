# The lifetime test. Its images are in memory, where fsync costs nothing.

.PHONY: lifetime

lifetime:
	@$(MAKE) $(SUBMAKE_FLAGS) all $(BUILD)/tests/fixtures/preload_intervene.so
	@BUILD='$(BUILD)' TMPDIR="$${TMPDIR:-/dev/shm}" tests/tools/with-own-mounts tests/lifetime/run \
		$(call option,seeds,SEEDS) $(call option,fs,FS) $(call option,jobs,JOBS) \
		$(call option,shrink,SHRINK) $(call option,replay,REPLAY)
