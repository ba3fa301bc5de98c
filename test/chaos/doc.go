// Package chaos tests real processes of coold and examples/kv among hostile members, crashes,
// broken links and bad disks. It holds only tests; docs/testing.md says how to run the long ones.
package chaos
