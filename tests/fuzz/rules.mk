# The libFuzzer targets. They need clang, so they build apart from everything else.

FUZZ_CC ?= clang
DURATION ?= 600
FUZZ_BUILD := $(BUILD)/fuzz
FUZZ_SOURCES := $(wildcard tests/fuzz/*.c)
FUZZ_SUPPORT := tests/fuzz/support.c
FUZZ_TARGETS := $(basename $(notdir $(filter-out $(FUZZ_SUPPORT),$(FUZZ_SOURCES))))
FUZZ_CHOSEN := $(or $(TARGETS),$(FUZZ_TARGETS))
FUZZ_PROGRAMS := $(FUZZ_TARGETS:%=$(FUZZ_BUILD)/%)
FUZZ_FLAGS := -O1 -g -fsanitize=address,undefined -fno-sanitize-recover=all -fno-omit-frame-pointer
# The depth of the stack varies with its address, and would keep a seeded run from repeating.
# clang 14 takes a variable that is there only for its cleanup to be unused.
FUZZ_COMPILE = $(FUZZ_CC) $(LANGUAGE) $(INCLUDES) $(FUZZ_FLAGS) -fsanitize=fuzzer-no-link \
	-fno-sanitize-coverage=stack-depth $(TEST_WARNINGS) -Wno-unused-variable

fuzz_objects = $(1:%.c=$(FUZZ_BUILD)/obj/%.o)

.PHONY: fuzz test-fuzz fuzz-programs

$(FUZZ_BUILD)/obj/flags: FORCE | need-libraries
	$(call remember,$(FUZZ_COMPILE) $(LIBS))

$(FUZZ_BUILD)/obj/members: FORCE
	$(call remember,$(LIBRARY_SOURCES))

$(FUZZ_BUILD)/obj/%.o: %.c $(FUZZ_BUILD)/obj/flags
	$(call say,CC,$<)
	@mkdir -p $(@D)
	$(Q)$(FUZZ_COMPILE) -MMD -MP -c -o $@ $<

$(FUZZ_BUILD)/libdedupd.a: $(call fuzz_objects,$(LIBRARY_SOURCES)) $(FUZZ_BUILD)/obj/members
	$(call say,AR,$@)
	$(Q)rm -f $@ && $(AR) qcs $@ $(filter %.o,$^)

# Not position-independent, or clang 14's ASan fails to start now and then on recent kernels.
$(FUZZ_PROGRAMS): $(FUZZ_BUILD)/%: $(call fuzz_objects,tests/fuzz/%.c $(FUZZ_SUPPORT)) \
		$(FUZZ_BUILD)/libdedupd.a
	$(call say,LD,$@)
	$(Q)$(FUZZ_CC) -pthread $(FUZZ_FLAGS) -fsanitize=fuzzer -no-pie -Wl,--as-needed \
		$(FUZZ_STAND_INS:%=-Wl,--wrap=%) -o $@ $^ $(LIBS)

$(FUZZ_BUILD)/control: FUZZ_STAND_INS := connect worker_select selected_run

-include $(patsubst %.o,%.d,$(call fuzz_objects,$(LIBRARY_SOURCES) $(FUZZ_SOURCES)))

fuzz-programs: $(FUZZ_CHOSEN:%=$(FUZZ_BUILD)/%)

test-fuzz fuzz:
	@$(MAKE) $(SUBMAKE_FLAGS) fuzz-programs
	@JOBS='$(JOBS)' tests/fuzz/run $(FUZZ_BUILD) $(if $(filter fuzz,$@),$(DURATION),quick) $(FUZZ_CHOSEN)
