# `make help` lists the targets. CC, CPPFLAGS, CFLAGS, LDFLAGS and LDLIBS are honoured.

VERSION := 1.0.0
PROGRAMS := dedupd dedupctl
COMPONENTS := lib monitor index daemon

BUILD ?= build
PKG_CONFIG ?= pkg-config
JOBS ?= $(shell nproc)

# Where `make install` puts things, below DESTDIR. The configuration is in /etc for any PREFIX.
PREFIX ?= /usr/local
BINDIR ?= $(PREFIX)/bin
SBINDIR ?= $(PREFIX)/sbin
DATADIR ?= $(PREFIX)/share
MANDIR ?= $(DATADIR)/man
UNITDIR ?= $(PREFIX)/lib/systemd/system
BASHDIR ?= $(DATADIR)/bash-completion/completions
ZSHDIR ?= $(DATADIR)/zsh/site-functions

# Each library as pkg-config name:Debian package.
LIBRARIES := liburing:liburing-dev libxxhash:libxxhash-dev libcrypto:libssl-dev \
	sqlite3:libsqlite3-dev uuid:uuid-dev libbtrfsutil:libbtrfsutil-dev inih:libinih-dev \
	json-c:libjson-c-dev libzstd:libzstd-dev libcurl:libcurl4-openssl-dev mount:libmount-dev \
	libisal:libisal-dev libsodium:libsodium-dev
TEST_LIBRARIES := cmocka:libcmocka-dev

files = $(sort $(shell find $(1) -type f -name '$(2)' 2>/dev/null))
objects = $(1:%.c=$(BUILD)/obj/%.o)
pkg_config = $(shell $(PKG_CONFIG) $(1) $(foreach l,$(2),$(firstword $(subst :, ,$(l)))) 2>/dev/null)

# Readiness and the watchdog. SYSTEMD=no builds without them.
SYSTEMD ?= $(shell $(PKG_CONFIG) --exists libsystemd 2>/dev/null && echo yes)
ifeq ($(SYSTEMD),yes)
LIBRARIES += libsystemd:libsystemd-dev
FEATURES := -DHAVE_LIBSYSTEMD
endif

SOURCES := $(call files,$(COMPONENTS),*.c)
LIBRARY_SOURCES := $(filter-out $(PROGRAMS:%=daemon/%.c),$(SOURCES))
UNIT_SOURCES := $(wildcard tests/unit/test_*.c)
SUPPORT_SOURCES := $(wildcard tests/unit/support*.c)
FIXTURE_SOURCES := $(wildcard tests/integration/fixtures/*.c)
BENCH_SOURCES := $(wildcard tests/bench/*.c)
FAULT_SOURCES := $(wildcard tests/faults/*.c)
C_FILES := $(call files,$(COMPONENTS) tests,*.[ch])
scripts = $(shell grep -rlIE '^\#!.*\b$(1)$$' .ci conf tests 2>/dev/null)
SHELL_FILES = $(sort $(call scripts,(sh|bash|bats)) $(call files,conf tests,*.bash))
PYTHON_SCRIPTS = $(sort $(call scripts,python3))
PYTHON_MODULES = $(call files,tests,*.py)

ARCHIVE := $(BUILD)/libdedupd.a
BINARIES := $(PROGRAMS:%=$(BUILD)/%)
UNIT_TESTS := $(UNIT_SOURCES:%.c=$(BUILD)/%)
BENCH_PROGRAMS := $(BENCH_SOURCES:%.c=$(BUILD)/%)
# Of the fixtures, preload_*.c are shared objects for LD_PRELOAD and the others are programs.
FIXTURES := $(foreach name,$(basename $(notdir $(FIXTURE_SOURCES))), \
	$(BUILD)/tests/fixtures/$(name)$(if $(filter preload_%,$(name)),.so))
MAN_PAGES := $(patsubst %.md,$(BUILD)/%,$(wildcard man/*.[1-8].md))

CFLAGS ?= -O2 -g
LANGUAGE := -std=gnu11 -D_GNU_SOURCE -I. -pthread $(FEATURES) -DDEDUPD_VERSION='"$(VERSION)"'
INCLUDES := $(patsubst -I%,-isystem %,$(call pkg_config,--cflags,$(LIBRARIES)))
WARNINGS := -Wall -Wextra -Wconversion -Werror
TEST_WARNINGS := -Wall -Wextra -Werror
FORTIFY := -U_FORTIFY_SOURCE -D_FORTIFY_SOURCE=2
HARDENING := -fPIE -fstack-protector-strong -fstack-clash-protection -Wformat -Wformat-security
LIBS := $(call pkg_config,--libs,$(LIBRARIES)) -lm

# SANITIZE is 1, for AddressSanitizer and UBSan, or thread.
ifeq ($(SANITIZE),thread)
# The choice between clones of a function would run before the sanitizer has started.
INSTRUMENT := -fsanitize=thread -DNO_TARGET_CLONES
else ifdef SANITIZE
# Linked dynamically beside ASan, GCC's UBSan ignores log_path, through which tests/tools/run
# collects reports. Static runtimes also leave LD_PRELOAD free for the fixtures.
INSTRUMENT := -fsanitize=address,undefined -fno-sanitize-recover=all -fno-omit-frame-pointer \
	-static-libasan -static-libubsan
endif
ifdef SANITIZE
FORTIFY := -U_FORTIFY_SOURCE
endif
ifdef COVERAGE
INSTRUMENT += --coverage -fprofile-update=atomic
endif

COMPILE = $(CC) $(LANGUAGE) $(INCLUDES) $(FORTIFY) $(HARDENING) $(INSTRUMENT) $(CPPFLAGS)
LINK = $(CC) -pthread -pie -Wl,--as-needed,-z,relro,-z,now $(INSTRUMENT) $(CFLAGS) $(LDFLAGS)
SUBMAKE_FLAGS = --no-print-directory $(if $(findstring jobserver,$(MAKEFLAGS)),,-j$(JOBS))
run_tests = BUILD='$(1)' SANITIZE='$(2)' JOBS='$(JOBS)' tests/tools/run
RUN_TESTS = $(call run_tests,$(BUILD),$(SANITIZE))
SANITIZED = BUILD=$(BUILD)/sanitize SANITIZE=1

ifndef V
Q := @
say = @printf '  %-4s %s\n' $(1) $(2)
endif

.DELETE_ON_ERROR:
.SECONDARY:
.PHONY: all help deps deps-all man install uninstall deb demo clean format \
	test test-all test-unit test-integration test-sanitize test-faults test-threads test-guest \
	coverage bench bench-programs unit-programs integration-programs test-programs \
	instrumented-programs sanitize-programs thread-programs \
	faulty-program need-libraries need-test-libraries FORCE \
	lint lint-format lint-tidy lint-shell lint-python lint-layers

all: $(BINARIES)

help:
	@printf '%-22s %s\n' \
		'make' 'build into $(BUILD)/; V=1 shows the commands' \
		'make deps' 'install the Debian packages for building, the demo and make test (root)' \
		'make deps-all' 'also those for make test-all and make lint (root)' \
		'make demo' 'deduplicate disk images on a scratch filesystem (root); FS=btrfs|xfs' \
		'make man' 'build the manual pages into $(BUILD)/man/' \
		'make install' 'install below $(PREFIX) (root); PREFIX=/usr DESTDIR=dir SYSTEMD=no' \
		'make uninstall' 'remove that again, but for a configuration that was edited' \
		'make deb' 'build a Debian package in $(BUILD)/' \
		'make test' 'run the unit tests and the quick tests on btrfs and XFS, in minutes (root)' \
		'make test-all' 'run what make test leaves out: slow tests, OCFS2, sanitizers, faults,' \
		'' 'fuzzing. It does not repeat make test (root)' \
		'make test-unit' 'run the unit tests' \
		'make test-integration' 'run every integration test on each filesystem (root);' \
		'' 'TESTS=name FILTER=regex FS=xfs choose some' \
		'make test-sanitize' 'run test-unit and test-integration under ASan and UBSan (root)' \
		'make test-threads' 'run the threaded code under ThreadSanitizer (root)' \
		'make test-faults' 'fail each allocation and call, cut the power, force collisions (root)' \
		'make coverage' 'run test-unit and test-integration; fail below 90% of the lines (root)' \
		'make test-fuzz' 'run each fuzz target briefly, from a fixed seed' \
		'make fuzz' 'run each fuzz target for ten minutes; TARGETS=name DURATION=seconds' \
		'make lifetime' 'play seeded histories against fresh copies (root); SEEDS=1-200 FS=xfs' \
		'' 'JOBS=2 SHRINK=no REPLAY=file' \
		'make test-guest' 'run the integration tests on the kernel of Debian, emulated and slow (root)' \
		'make bench' 'measure against the peers and the targets (root); see tests/bench/run --help' \
		'' 'PARTS=race WORKLOADS=vms FS=xfs RUNS=3 CORPUS=dir OPTIONS=--hash=sha1 WITHOUT=peers' \
		'make lint' 'check formatting, layering, C, shell and Python' \
		'make format' 'format the C files' \
		'make clean' 'remove $(BUILD)/'

deps:
	@conf/install-packages conf/debian-packages

deps-all: deps
	@conf/install-packages conf/test-all-packages

clean:
	rm -rf $(BUILD)

# Building

need-libraries:
	@CC='$(CC)' PKG_CONFIG='$(PKG_CONFIG)' conf/need-libraries $(LIBRARIES)

need-test-libraries:
	@CC='$(CC)' PKG_CONFIG='$(PKG_CONFIG)' conf/need-libraries $(TEST_LIBRARIES)

# Rewrites the target only when $(1) differs, so that new flags or a removed source file rebuild.
remember = @mkdir -p $(@D); text='$(subst ','\'',$(1))'; \
	[ "$$text" = "$$(cat $@ 2>/dev/null)" ] || printf '%s\n' "$$text" >$@

$(BUILD)/obj/flags: FORCE | need-libraries
	$(call remember,$(COMPILE) $(WARNINGS) $(LINK) $(LIBS) $(LDLIBS))

$(BUILD)/obj/members: FORCE | need-libraries
	$(call remember,$(LIBRARY_SOURCES))

$(BUILD)/obj/%.o: %.c $(BUILD)/obj/flags
	$(call say,CC,$<)
	@mkdir -p $(@D)
	$(Q)$(COMPILE) $(WARNINGS) $(CFLAGS) -MMD -MP -c -o $@ $<

$(BUILD)/obj/tests/%.o: tests/%.c $(BUILD)/obj/flags | need-test-libraries
	$(call say,CC,$<)
	@mkdir -p $(@D)
	$(Q)$(COMPILE) $(call pkg_config,--cflags,$(TEST_LIBRARIES)) $(TEST_WARNINGS) $(CFLAGS) \
		-MMD -MP -c -o $@ $<

# The sanitizer calls some of these before it has started.
$(BUILD)/obj/tests/faults/%.o: tests/faults/%.c $(BUILD)/obj/flags
	$(call say,CC,$<)
	@mkdir -p $(@D)
	$(Q)$(CC) $(LANGUAGE) $(INCLUDES) $(TEST_WARNINGS) -O2 -fPIE -MMD -MP -c -o $@ $<

$(BUILD)/obj/tests/bench/%.o: tests/bench/%.c $(BUILD)/obj/flags
	$(call say,CC,$<)
	@mkdir -p $(@D)
	$(Q)$(COMPILE) $(TEST_WARNINGS) $(CFLAGS) -MMD -MP -c -o $@ $<

$(ARCHIVE): $(call objects,$(LIBRARY_SOURCES)) $(BUILD)/obj/members
	$(call say,AR,$@)
	$(Q)rm -f $@ && $(AR) qcs $@ $(filter %.o,$^)

$(BINARIES): $(BUILD)/%: $(BUILD)/obj/daemon/%.o $(ARCHIVE)
	$(call say,LD,$@)
	$(Q)$(LINK) -o $@ $^ $(LIBS) $(LDLIBS)

$(UNIT_TESTS): $(BUILD)/%: $(BUILD)/obj/%.o $(call objects,$(SUPPORT_SOURCES)) $(ARCHIVE)
	$(call say,LD,$@)
	@mkdir -p $(@D)
	$(Q)$(LINK) -o $@ $^ $(call pkg_config,--libs,$(TEST_LIBRARIES)) $(LIBS) $(LDLIBS)

$(BUILD)/tests/bench/slow_disk: private LDLIBS += -lfuse3
$(BENCH_PROGRAMS): $(BUILD)/%: $(BUILD)/obj/%.o $(ARCHIVE)
	$(call say,LD,$@)
	@mkdir -p $(@D)
	$(Q)$(LINK) -o $@ $^ $(LIBS) $(LDLIBS)

# See tests/faults/fault.h. It needs SANITIZE=1.
$(BUILD)/tests/dedupctl-faulty: $(call objects,daemon/dedupctl.c $(FAULT_SOURCES)) $(ARCHIVE)
	$(call say,LD,$@)
	@mkdir -p $(@D)
	$(Q)$(LINK) -Wl,--wrap=main,--wrap=mmap,--wrap=pthread_create \
		-Wl,--wrap=hash_blocks,--wrap=hash_of_digest,--wrap=hash_of_sums -o $@ $^ $(LIBS) $(LDLIBS)

# Fixtures only surround the program under test, so they are never instrumented.
$(BUILD)/tests/fixtures/%.so: tests/integration/fixtures/%.c
	$(call say,CC,$<)
	@mkdir -p $(@D)
	$(Q)$(CC) $(LANGUAGE) $(TEST_WARNINGS) -O2 -shared -fPIC -o $@ $< -ldl

$(BUILD)/tests/fixtures/%: tests/integration/fixtures/%.c
	$(call say,CC,$<)
	@mkdir -p $(@D)
	$(Q)$(CC) $(LANGUAGE) $(INCLUDES) $(TEST_WARNINGS) -O2 -Wl,--as-needed -o $@ $< $(LIBS)

-include $(patsubst %.o,%.d,$(call objects,$(SOURCES) $(UNIT_SOURCES) $(SUPPORT_SOURCES) \
	$(BENCH_SOURCES) $(FAULT_SOURCES)))

man: $(MAN_PAGES)

$(BUILD)/man/%: man/%.md
	@command -v lowdown >/dev/null || \
		{ echo 'lowdown is missing (Debian package lowdown); run: sudo make deps' >&2; exit 1; }
	$(call say,MAN,$@)
	@mkdir -p $(@D)
	$(Q)lowdown -s -Tman --out-no-smarty -m title=$(basename $*) \
		-m section=$(subst .,,$(suffix $*)) -m source='dedupd $(VERSION)' -o $@ $<

# Installing

UNITS := $(notdir $(wildcard conf/systemd/*))
CONFIG = $(DESTDIR)/etc/dedupd.conf

# Calls $(1) with the mode, the source and the destination of each file that is installed.
define each_installed
$(call $(1),755,$(BUILD)/dedupctl,$(BINDIR)/dedupctl)
$(call $(1),755,$(BUILD)/dedupd,$(SBINDIR)/dedupd)
$(call $(1),644,conf/dedupd.conf,$(DATADIR)/dedupd/dedupd.conf)
$(call $(1),644,$(BUILD)/conf/dedupd.cron,$(DATADIR)/dedupd/dedupd.cron)
$(call $(1),644,conf/completion/dedupctl.zsh,$(ZSHDIR)/_dedupctl)
$(foreach name,$(PROGRAMS),$(call $(1),644,conf/completion/dedupctl.bash,$(BASHDIR)/$(name)))
$(foreach unit,$(UNITS),$(call $(1),644,$(BUILD)/conf/systemd/$(unit),$(UNITDIR)/$(unit)))
$(foreach page,$(MAN_PAGES),$(call $(1),644,$(page),$(MANDIR)/$(call man_path,$(page))))
endef

define newline


endef
man_path = man$(subst .,,$(suffix $(1)))/$(notdir $(1))
install_file = $(Q)install -D -m $(1) $(2) '$(DESTDIR)$(3)'$(newline)
remove_file = $(Q)rm -f '$(DESTDIR)$(3)'$(newline)

# Without libsystemd the daemon could neither report that it is ready nor feed the watchdog.
$(BUILD)/conf/%: conf/% FORCE
	@mkdir -p $(@D)
	$(Q)rm -f $@ && sed -e 's|/usr/bin/|$(BINDIR)/|; s|/usr/sbin/|$(SBINDIR)/|' \
		$(if $(filter yes,$(SYSTEMD)),,-e 's/^Type=notify/Type=exec/; /^WatchdogSec=/d') $< >$@

install: all man $(BUILD)/conf/dedupd.cron $(UNITS:%=$(BUILD)/conf/systemd/%)
	$(call each_installed,install_file)
	$(Q)if [ -e '$(CONFIG)' ] || [ -L '$(CONFIG)' ]; then \
		echo 'Keeping $(CONFIG)'; \
	elif [ -z '$(DESTDIR)' ] && [ ! -w /etc ]; then \
		echo 'Cannot write $(CONFIG); the sample is in $(DATADIR)/dedupd'; \
	else \
		install -D -m 644 conf/dedupd.conf '$(CONFIG)' && install -d '$(CONFIG).d'; \
	fi

uninstall:
	$(Q)if [ -w '$(CONFIG)' ] && cmp -s '$(CONFIG)' '$(DESTDIR)$(DATADIR)/dedupd/dedupd.conf'; then \
		rm '$(CONFIG)'; \
	fi
	$(call each_installed,remove_file)
	$(Q)rmdir '$(DESTDIR)$(DATADIR)/dedupd' '$(CONFIG).d' 2>/dev/null || true

deb:
	$(Q)rm -rf $(BUILD)/deb
	@$(MAKE) $(SUBMAKE_FLAGS) install DESTDIR=$(BUILD)/deb PREFIX=/usr \
		ZSHDIR=/usr/share/zsh/vendor-completions
	$(Q)conf/deb/build $(BUILD)/deb $(VERSION) $(BUILD)

# Running. These build in a second make, which sees the libraries that deps has just installed.

unit-programs: $(UNIT_TESTS)
integration-programs: $(BINARIES) $(FIXTURES)
test-programs: integration-programs unit-programs
bench-programs: $(BINARIES) $(BENCH_PROGRAMS)

# Two of these write to the same directory, so one waits.
instrumented-programs: sanitize-programs thread-programs fuzz-programs
	@$(MAKE) $(SUBMAKE_FLAGS) faulty-program

sanitize-programs:
	@$(MAKE) $(SUBMAKE_FLAGS) $(SANITIZED) test-programs

faulty-program:
	@$(MAKE) $(SUBMAKE_FLAGS) $(SANITIZED) $(BUILD)/sanitize/tests/dedupctl-faulty

# With clang, whose ThreadSanitizer copes with more kernels. Warnings are left to the other builds.
thread-programs:
	@$(MAKE) $(SUBMAKE_FLAGS) BUILD=$(BUILD)/threads SANITIZE=thread CC=clang \
		WARNINGS= CFLAGS='-O1 -g -w' test-programs

demo: deps
	@$(MAKE) $(SUBMAKE_FLAGS) all
	@tests/demo $(BUILD)/dedupctl $(FS)

test: deps
	@$(MAKE) $(SUBMAKE_FLAGS) test-programs
	@$(RUN_TESTS) unit quick

# The emulated hosts wait for each other much of the time. The builds use that time under
# SCHED_IDLE, so that a host that wakes up preempts them at once.
test-all: deps-all
	@$(MAKE) $(SUBMAKE_FLAGS) integration-programs $(BUILD)/tests/bench/slow_disk
	@env --default-signal=INT chrt --idle 0 $(MAKE) $(SUBMAKE_FLAGS) instrumented-programs & \
		$(RUN_TESTS) emulated; status=$$?; wait $$! && exit $$status
	@$(RUN_TESTS) rest threads faults
	@$(MAKE) --no-print-directory test-fuzz

test-unit test-integration: test-%:
	@$(MAKE) $(SUBMAKE_FLAGS) $*-programs
	@$(RUN_TESTS) $*

test-sanitize: deps-all
	@$(MAKE) --no-print-directory sanitize-programs
	@$(call run_tests,$(BUILD)/sanitize,1) unit integration

test-guest: deps-all
	@$(MAKE) $(SUBMAKE_FLAGS) integration-programs
	@BUILD='$(BUILD)' tests/guest/run

test-threads: deps-all
	@$(MAKE) --no-print-directory thread-programs
	@$(RUN_TESTS) threads

# A program that runs as another user, or in a container, cannot write its counts.
coverage: deps-all
	$(Q)find $(BUILD)/coverage -name '*.gcda' -delete 2>/dev/null || true
	@$(MAKE) $(SUBMAKE_FLAGS) BUILD=$(BUILD)/coverage COVERAGE=1 test-programs
	@GCOV_ERROR_FILE=/dev/null $(call run_tests,$(BUILD)/coverage) unit integration
	$(Q)gcovr $(COMPONENTS:%=--filter %/) --print-summary --fail-under-line 90 \
		--output $(BUILD)/coverage/report.txt $(BUILD)/coverage/obj

test-faults:
	@$(MAKE) $(SUBMAKE_FLAGS) integration-programs faulty-program
	@$(RUN_TESTS) faults

# Passes the variable $(2), if it is set, as the option $(1).
option = $(if $($(2)),--$(1)='$(subst ','\'',$($(2)))')

bench: deps
	@conf/install-packages conf/bench-packages
	@$(MAKE) $(SUBMAKE_FLAGS) bench-programs
	@BUILD='$(BUILD)' PYTHONDONTWRITEBYTECODE=1 tests/bench/run $(call option,parts,PARTS) \
		$(call option,workloads,WORKLOADS) $(call option,fs,FS) $(call option,runs,RUNS) \
		$(call option,corpus,CORPUS) $(call option,options,OPTIONS) \
		$(call option,without,WITHOUT) $(call option,limit,LIMIT) $(call option,rounds,ROUNDS) \
		$(call option,days,DAYS) $(call option,snapshots,SNAPSHOTS)

include tests/fuzz/rules.mk
include tests/lifetime/rules.mk
include tests/migration/rules.mk

# Checking

lint:
	@$(MAKE) $(SUBMAKE_FLAGS) --keep-going --output-sync \
		lint-format lint-layers lint-shell lint-python lint-tidy

lint-format:
	$(Q)clang-format --dry-run --Werror $(C_FILES)

lint-layers:
	$(Q)tests/tools/check-layers

lint-shell:
	$(Q)shellcheck $(SHELL_FILES)

# The modules together, then one script at a time: without a suffix, all would be the same module.
lint-python:
	$(Q)status=0; for files in '$(PYTHON_MODULES)' $(PYTHON_SCRIPTS); do \
		MYPYPATH=tests/bench:tests/lifetime mypy --strict --no-error-summary \
			--cache-dir=$(BUILD)/mypy $$files || status=1; \
	done; exit $$status

lint-tidy: $(addprefix tidy/,$(filter %.c,$(C_FILES)))

# The filter drops clang's count of the warnings that it suppressed in system headers.
tidy/%: FORCE | need-libraries
	$(call say,TIDY,$*)
	$(Q)report=$$(clang-tidy --quiet $* -- $(LANGUAGE) $(INCLUDES) 2>&1) || \
		{ printf '%s\n' "$$report" | grep -v ' generated\.$$'; exit 1; }

format:
	$(Q)clang-format -i $(C_FILES)
