// Package sandbox tests the sandbox for stdio servers through the built binary, on Linux.
package sandbox
