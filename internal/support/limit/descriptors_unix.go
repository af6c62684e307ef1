//go:build unix

package limit

import "syscall"

// maxDescriptors returns how many files and sockets the process may have open.
// Go has raised the soft limit to the hard one by now.
func maxDescriptors() int {
	var files syscall.Rlimit
	if syscall.Getrlimit(syscall.RLIMIT_NOFILE, &files) != nil {
		return assumedDescriptors
	}
	return int(min(files.Cur, 1<<20)) // it may be unlimited
}
