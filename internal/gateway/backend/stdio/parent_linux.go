package stdio

import (
	"syscall"

	"golang.org/x/sys/unix"
)

// tieToParent also closes Usher's environment and memory, in /proc, to the child, which has its account.
func tieToParent(attr *syscall.SysProcAttr) {
	attr.Pdeathsig = syscall.SIGKILL
	_ = unix.Prctl(unix.PR_SET_DUMPABLE, 0, 0, 0, 0) // fails only for a value out of range
}
