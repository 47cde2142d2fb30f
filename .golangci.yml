version: "2"
run:
  tests: true
linters:
  default: standard
  enable: [errorlint, forcetypeassert, gocritic, nolintlint, revive, unconvert, wastedassign]
  settings:
    revive:
      rules:
        - name: exported
        - name: package-comments
        - name: context-as-argument
        - name: error-strings
        - name: var-naming
        - name: unreachable-code
        - name: file-length-limit
          arguments: [{max: 500}]
formatters:
  enable: [gofmt, goimports]
  settings:
    goimports:
      local-prefixes: [github.com/talkburst/talkburst]
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
