// Package docs tests the manual. It checks every link, and with the build tag
// docs it runs the pages' commands and compares their output.
//
// README.md in this folder says how a page marks its commands.
package docs
