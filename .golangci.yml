version: "2"

linters:
  default: standard
  enable: [bodyclose, errorlint, misspell, unconvert]
  exclusions:
    # An unchecked Close, Flush or print.
    presets: [std-error-handling]
    rules:
      # Tests get their responses from helpers that have closed them.
      - path: _test\.go$
        linters: [bodyclose]

formatters:
  enable: [gofmt]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
