LINT_VERSION := 2.15.0
LINT_CACHE := $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/usher/golangci-lint-$(LINT_VERSION)
LINT := $(if $(findstring version $(LINT_VERSION) ,$(shell golangci-lint version 2>/dev/null)),golangci-lint,$(LINT_CACHE)/golangci-lint)

# The linters take -race too, so that they and the tests share one set of compiled packages.
RACE := GOFLAGS="$$(go env GOFLAGS) -race"

.PHONY: build test lint setup linter packages

# The static binary, ./usher.
build:
	CGO_ENABLED=0 go build -trimpath -o usher ./cmd/usher

# Every test, with the race detector in the tests and in the binary that they run.
test: setup
	$(RACE) USHER_TEST_RACE=1 go test -vet=off -count=1 -timeout=12m ./...

lint: linter
	scripts/setup npm
	$(RACE) "$(LINT)" run ./...
	cd e2e/js && npx --no-install oxlint --deny-warnings
	$(RACE) go vet ./...

# Whatever the tests need and this machine lacks.
setup:
	scripts/setup system npm

linter:
	command -v "$(LINT)" >/dev/null || CGO_ENABLED=0 GOBIN="$(LINT_CACHE)" go install -gcflags=all=-dwarf=false -ldflags='-s -w' \
		github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v$(LINT_VERSION)

# Compiles what lint and test will need, so that CI can do it while it waits for downloads.
packages:
	$(RACE) go list -deps -test -export ./... >/dev/null
