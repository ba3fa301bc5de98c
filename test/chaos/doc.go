// Package chaos tests real coold processes among hostile members, crashes, broken
// links and bad disks. It holds only tests; docs/testing.md says how to run the long ones.
package chaos
