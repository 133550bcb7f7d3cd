version: "2"

run:
  tests: true
  allow-parallel-runners: true

linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - errorlint
    - misspell
    - nilerr
    - revive
    - unconvert
    - usetesting
  settings:
    revive:
      rules:
        - name: exported
          arguments: [disableStutteringCheck]
  exclusions:
    presets:
      - std-error-handling
    rules:
      # A name of ours is deprecated when users should not need it. Our own packages may.
      - linters: [staticcheck]
        text: 'SA1019: .* is deprecated: Use \[(github.com/keyturn/|History\.|ParseAnyReason|Verify)'

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
