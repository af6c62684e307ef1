version: "2"

linters:
  default: standard
  enable: [bodyclose, depguard, errorlint, lll, misspell, unconvert]
  settings:
    lll: {line-length: 120, tab-width: 4}
    # Imports point down the layers of docs/architecture.md. Each rule names the code that may import a layer,
    # so a new folder under internal/ counts as layer 6 until it is listed here.
    # A denied path is a prefix, unless it ends in $.
    depguard:
      rules:
        above-the-layers:
          list-mode: lax
          files:
            - "**/internal/**"
            - "**/client/**"
            - "**/guard/**"
            - "!**/examples/**"
            - "!**/internal/testenv/**"
            - "!$test"
          deny:
            - {pkg: github.com/usher-mcp/usher$, desc: it imports layer 1}
            - {pkg: github.com/usher-mcp/usher/guard, desc: it is for other programs; use internal/resource}
            - {pkg: github.com/usher-mcp/usher/internal/testenv, desc: it is for tests alone}
        layer-1:
          list-mode: lax
          files:
            - "**/internal/**"
            - "**/client/**"
            - "**/guard/**"
            - "!**/internal/{testenv,cli,app}/**"
            - "!$test"
          deny:
            - {pkg: github.com/usher-mcp/usher/internal/cli, desc: it is in layer 1}
            - {pkg: github.com/usher-mcp/usher/internal/app$, desc: it is in layer 1}
            - {pkg: github.com/usher-mcp/usher/internal/app/, desc: it is in layer 1}
        layer-2:
          list-mode: lax
          files:
            - "**/internal/**"
            - "**/client/**"
            - "**/guard/**"
            - "!**/internal/{testenv,cli,app,authserver,gateway,admin,connect,doctor}/**"
            - "!$test"
          deny:
            - {pkg: github.com/usher-mcp/usher/internal/authserver, desc: it is in layer 2}
            - {pkg: github.com/usher-mcp/usher/internal/gateway, desc: it is in layer 2}
            - {pkg: github.com/usher-mcp/usher/internal/admin, desc: it is in layer 2}
            - {pkg: github.com/usher-mcp/usher/internal/connect, desc: it is in layer 2}
            - {pkg: github.com/usher-mcp/usher/internal/doctor, desc: it is in layer 2}
        layer-3:
          list-mode: lax
          files:
            - "**/internal/**"
            - "**/client/**"
            - "**/guard/**"
            - "!**/internal/{testenv,cli,app,authserver,gateway,admin,connect,doctor,grants,servers,approval,auditlog,identity,sandbox}/**"
            - "!$test"
          deny:
            - {pkg: github.com/usher-mcp/usher/internal/grants, desc: it is in layer 3}
            - {pkg: github.com/usher-mcp/usher/internal/servers, desc: it is in layer 3}
            - {pkg: github.com/usher-mcp/usher/internal/approval, desc: it is in layer 3}
            - {pkg: github.com/usher-mcp/usher/internal/auditlog, desc: it is in layer 3}
            - {pkg: github.com/usher-mcp/usher/internal/identity, desc: it is in layer 3}
            - {pkg: github.com/usher-mcp/usher/internal/sandbox, desc: it is in layer 3}
        layer-4:
          list-mode: lax
          files:
            - "**/internal/**"
            - "**/client/**"
            - "**/guard/**"
            - "!**/internal/{testenv,cli,app,authserver,gateway,admin,connect,doctor,grants,servers,approval,auditlog,identity,sandbox,store,keys,certs,config,web}/**"
            - "!$test"
          deny:
            - {pkg: github.com/usher-mcp/usher/internal/store, desc: it is in layer 4}
            - {pkg: github.com/usher-mcp/usher/internal/keys, desc: it is in layer 4}
            - {pkg: github.com/usher-mcp/usher/internal/certs, desc: it is in layer 4}
            - {pkg: github.com/usher-mcp/usher/internal/config, desc: it is in layer 4}
            - {pkg: github.com/usher-mcp/usher/internal/web, desc: it is in layer 4}
        layer-5:
          list-mode: lax
          files:
            - "**/internal/**"
            - "**/client/**"
            - "!**/internal/{testenv,cli,app,authserver,gateway,admin,connect,doctor,grants,servers,approval,auditlog,identity,sandbox,store,keys,certs,config,web,resource}/**"
            - "!$test"
          deny:
            - {pkg: github.com/usher-mcp/usher/internal/resource, desc: it is in layer 5}
        # The packages of layer 2 know nothing of each other. Package app joins them.
        authserver:
          list-mode: lax
          files: ["**/internal/{gateway,admin,connect,doctor}/**", "!$test"]
          deny: [{pkg: github.com/usher-mcp/usher/internal/authserver, desc: declare an interface instead}]
        gateway:
          list-mode: lax
          files: ["**/internal/{authserver,admin,connect,doctor}/**", "!$test"]
          deny: [{pkg: github.com/usher-mcp/usher/internal/gateway, desc: declare an interface instead}]
        admin:
          list-mode: lax
          files: ["**/internal/{authserver,gateway,connect,doctor}/**", "!$test"]
          deny: [{pkg: github.com/usher-mcp/usher/internal/admin, desc: declare an interface instead}]
        connect:
          list-mode: lax
          files: ["**/internal/{authserver,gateway,admin,doctor}/**", "!$test"]
          deny: [{pkg: github.com/usher-mcp/usher/internal/connect, desc: declare an interface instead}]
        doctor:
          list-mode: lax
          files: ["**/internal/{authserver,gateway,admin,connect}/**", "!$test"]
          deny: [{pkg: github.com/usher-mcp/usher/internal/doctor, desc: declare an interface instead}]
  exclusions:
    # An unchecked Close, Flush or print.
    presets: [std-error-handling]
    rules:
      # Tests get their responses from helpers that have closed them.
      - path: _test\.go$
        linters: [bodyclose]
      # A merge must pass on logging and sampling, which 2026-07-28 has deprecated.
      - path: e2e/merging/
        text: SEP-2577
        linters: [staticcheck]
      # An example's output cannot be wrapped.
      - path: guard/example_test\.go$
        source: // Bearer
        linters: [lll]

formatters:
  enable: [gofmt]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
