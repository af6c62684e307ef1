package stdio

import (
	"syscall"

	"golang.org/x/sys/unix"
)

// tieToParent has the child killed when Usher dies. It also closes Usher's environment and memory in /proc,
// which the child could otherwise read, since it runs under the same account.
func tieToParent(attr *syscall.SysProcAttr) {
	attr.Pdeathsig = syscall.SIGKILL
	_ = unix.Prctl(unix.PR_SET_DUMPABLE, 0, 0, 0, 0) // fails only for a value out of range
}
