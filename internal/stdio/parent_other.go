//go:build unix && !linux

package stdio

import "syscall"

// dieWithParent has no counterpart here; the group's watcher does its work.
func dieWithParent(*syscall.SysProcAttr) {}
