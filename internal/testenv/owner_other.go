//go:build !unix

package testenv

import "syscall"

// unprivileged has nothing to do on Windows, where pg_ctl drops its own privileges.
func unprivileged(...string) (*syscall.SysProcAttr, error) { return nil, nil }
