# Programs for the tests of migrations.

LATER_FORMATS := $(call objects,tests/migration/later_formats.c)
WRAP_FORMAT := -Wl,--wrap=state_format
LATER_PROGRAMS := $(PROGRAMS:%=$(BUILD)/tests/later/%)

# Today's programs with the formats of later_formats.h.
$(LATER_PROGRAMS): $(BUILD)/tests/later/%: $(BUILD)/obj/daemon/%.o $(LATER_FORMATS) $(ARCHIVE)
	$(call say,LD,$@)
	@mkdir -p $(@D)
	$(Q)$(LINK) $(WRAP_FORMAT) -o $@ $^ $(LIBS) $(LDLIBS)

integration-programs: $(LATER_PROGRAMS)

$(BUILD)/tests/unit/test_migrate: $(LATER_FORMATS) $(call objects,tests/faults/fault_calls.c)
$(BUILD)/tests/unit/test_migrate: private LIBS := $(WRAP_FORMAT) $(ARCHIVE) $(LIBS)

# Release 1.0.0 itself, for tests/faults/migration_from_1_0_0.bats. The archive is the output of
#   git archive 87e0b56 Makefile conf/need-libraries tests/fuzz/rules.mk lib monitor index daemon
OLD_RELEASE := $(BUILD)/tests/1.0.0

$(OLD_RELEASE)/build/dedupctl: tests/migration/dedupd-1.0.0.tar.xz
	$(call say,MAKE,$@)
	$(Q)rm -rf $(OLD_RELEASE) && mkdir -p $(OLD_RELEASE) && tar -xf $< -C $(OLD_RELEASE)
	$(Q)$(MAKE) $(SUBMAKE_FLAGS) -C $(OLD_RELEASE) BUILD=build SANITIZE= COVERAGE= WARNINGS=-w \
		CFLAGS=-O0 >/dev/null

faulty-program: $(OLD_RELEASE)/build/dedupctl $(BUILD)/tests/unit/test_migrate

bench-programs: $(OLD_RELEASE)/build/dedupctl

-include $(LATER_FORMATS:.o=.d)
