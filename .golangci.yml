version: "2"
run:
  tests: true
linters:
  default: standard
  enable: [copyloopvar, errorlint, misspell, nilerr, nolintlint, rowserrcheck, unconvert, usestdlibvars, wastedassign]
  disable: [govet] # .ci/run runs go vet itself
  settings:
    errcheck:
      exclude-functions: [(*bufio.Writer).WriteString, (*bufio.Writer).WriteByte] # Flush returns the first error
  exclusions:
    presets: [std-error-handling]
formatters:
  enable: [gofmt]
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
