//go:build unix

package limit

import "syscall"

// maxDescriptors returns how many files and sockets the process may have open.
// Go raises the soft limit to the hard one when the process starts.
func maxDescriptors() int {
	var files syscall.Rlimit
	if err := syscall.Getrlimit(syscall.RLIMIT_NOFILE, &files); err != nil {
		return assumedDescriptors
	}
	return int(min(files.Cur, 1<<20)) // it may be unlimited
}
