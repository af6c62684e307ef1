//go:build unix && !linux

package stdio

import "syscall"

// tieToParent has no counterpart here; the group's watcher does its work.
func tieToParent(*syscall.SysProcAttr) {}
