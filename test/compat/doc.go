// Package compat tests that the source keeps what the release promised: its Go
// packages, protos, flags, exit codes, JSON and metrics, and an upgrade of a
// running cluster. Run it with "make test-compat".
package compat
