// Package dirlock keeps two processes from working in one folder.
package dirlock
