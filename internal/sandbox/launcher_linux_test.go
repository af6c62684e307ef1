//go:build linux && (amd64 || arm64)

package sandbox

import (
	"encoding/binary"
	"errors"
	"runtime"
	"testing"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"
)

// A running process may swap a folder for a link after Usher's check and before the launcher's rule.
func TestLauncherFollowsNoLink(t *testing.T) {
	top := tree(t, "real/folder/", "swapped->real")
	var rules ruleset
	if err := rules.allow(mayRead, top+"/swapped/folder"); !errors.Is(err, unix.ELOOP) {
		t.Errorf("got %v", err)
	}
}

func TestSystemCallFilter(t *testing.T) {
	native := map[string]uint32{"amd64": unix.AUDIT_ARCH_X86_64, "arm64": unix.AUDIT_ARCH_AARCH64}[runtime.GOARCH]
	for _, c := range []struct {
		name                              string
		abi                               int
		architecture, call, first, second uint32
		want                              bpf.RetConstant
	}{
		{"read", 6, native, unix.SYS_READ, 0, 0, allowCall},
		{"32-bit call", 6, unix.AUDIT_ARCH_I386, unix.SYS_READ, 0, 0, unknownCall},
		{"x32 call", 6, native, x32Calls | unix.SYS_SOCKET, unix.AF_UNIX, 0, unknownCall},
		{"io_uring", 6, native, unix.SYS_IO_URING_SETUP, 0, 0, unknownCall},
		{"keyring", abiUnixSockets, native, unix.SYS_KEYCTL, 0, 0, unknownCall},
		{"internet socket", 6, native, unix.SYS_SOCKET, unix.AF_INET6, 0, allowCall},
		{"Unix socket", 6, native, unix.SYS_SOCKET, unix.AF_UNIX, 0, denyCall},
		{"Unix socket that Landlock governs", abiUnixSockets, native, unix.SYS_SOCKET, unix.AF_UNIX, 0, allowCall},
		{"packet pair", 6, native, unix.SYS_SOCKETPAIR, unix.AF_UNIX, unix.SOCK_SEQPACKET, allowCall},
		{"raw pair, which is one of datagrams", 6, native, unix.SYS_SOCKETPAIR, unix.AF_UNIX, unix.SOCK_RAW, denyCall},
		{"another's limits", abiUnixSockets, native, unix.SYS_PRLIMIT64, 1, 0, denyCall},
	} {
		vm, err := bpf.NewVM(systemCallFilter(c.abi))
		check(t, err)
		// The machine of package bpf reads words in network order.
		var data []byte
		for _, word := range []uint32{c.call, c.architecture, 0, 0, c.first, 0, c.second, 0} {
			data = binary.BigEndian.AppendUint32(data, word)
		}
		got, err := vm.Run(data)
		check(t, err)
		if uint32(got) != c.want.Val {
			t.Errorf("%s: got %#x, want %#x", c.name, got, c.want.Val)
		}
	}
}
