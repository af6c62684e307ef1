//go:build linux && (amd64 || arm64)

package sandbox

import (
	"runtime"
	"unsafe"

	ll "github.com/landlock-lsm/go-landlock/landlock/syscall"
	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"
)

// Offsets in struct seccomp_data. An argument's is that of its low half, on these little-endian machines.
const (
	offsetCall         = 0
	offsetArchitecture = 4
	offsetArguments    = 16
)

const (
	// x32Calls is where amd64's second set of numbers for the same calls begins.
	x32Calls = 0x40000000
	// socketTypeMask leaves out flags such as SOCK_CLOEXEC.
	socketTypeMask = 0xf
)

var (
	allowCall   = bpf.RetConstant{Val: unix.SECCOMP_RET_ALLOW}
	denyCall    = bpf.RetConstant{Val: unix.SECCOMP_RET_ERRNO | uint32(unix.EACCES)}
	unknownCall = bpf.RetConstant{Val: unix.SECCOMP_RET_ERRNO | uint32(unix.ENOSYS)}
)

// absentCalls seem not to exist, which their callers are used to.
var absentCalls = []uint32{
	// Its operations, which include making sockets, pass no filter.
	unix.SYS_IO_URING_SETUP,
	// Keyrings and System V IPC are shared by all processes of one account.
	unix.SYS_ADD_KEY, unix.SYS_KEYCTL, unix.SYS_REQUEST_KEY,
	unix.SYS_SHMGET, unix.SYS_SHMAT, unix.SYS_SHMCTL,
	unix.SYS_MSGGET, unix.SYS_MSGSND, unix.SYS_MSGRCV, unix.SYS_MSGCTL,
	unix.SYS_SEMGET, unix.SYS_SEMOP, unix.SYS_SEMTIMEDOP, unix.SYS_SEMCTL,
}

// filterSystemCalls closes the ways to other processes that Landlock leaves open.
func filterSystemCalls() error {
	abi, err := ll.LandlockGetABIVersion()
	if err != nil {
		return err
	}
	return installFilter(systemCallFilter(abi))
}

func systemCallFilter(abi int) []bpf.Instruction {
	architecture := uint32(unix.AUDIT_ARCH_X86_64)
	if runtime.GOARCH == "arm64" {
		architecture = unix.AUDIT_ARCH_AARCH64
	}
	// Another architecture's calls have other numbers, which the rules below would miss.
	filter := []bpf.Instruction{
		load(offsetArchitecture),
		bpf.JumpIf{Cond: bpf.JumpEqual, Val: architecture, SkipTrue: 1},
		unknownCall,
		load(offsetCall),
		bpf.JumpIf{Cond: bpf.JumpLessThan, Val: x32Calls, SkipTrue: 1},
		unknownCall,
	}
	for _, call := range absentCalls {
		filter = append(filter, onCall(call, unknownCall)...)
	}
	// A process may set its own limits, but not those of Usher or of another user's process.
	filter = append(filter, onCall(unix.SYS_PRLIMIT64,
		loadArgument(0),
		bpf.JumpIf{Cond: bpf.JumpEqual, Val: 0, SkipTrue: 1},
		denyCall,
		allowCall,
	)...)
	if abi >= abiUnixSockets {
		return append(filter, allowCall)
	}
	filter = append(filter, onCall(unix.SYS_SOCKET,
		loadArgument(0),
		bpf.JumpIf{Cond: bpf.JumpNotEqual, Val: unix.AF_UNIX, SkipTrue: 1},
		denyCall,
		allowCall,
	)...)
	// Runtimes talk to their children over connected pairs. A datagram pair could also send to any path.
	filter = append(filter, onCall(unix.SYS_SOCKETPAIR,
		loadArgument(1),
		bpf.ALUOpConstant{Op: bpf.ALUOpAnd, Val: socketTypeMask},
		bpf.JumpIf{Cond: bpf.JumpEqual, Val: unix.SOCK_STREAM, SkipTrue: 2},
		bpf.JumpIf{Cond: bpf.JumpEqual, Val: unix.SOCK_SEQPACKET, SkipTrue: 1},
		denyCall,
		allowCall,
	)...)
	return append(filter, allowCall)
}

// onCall runs verdict, which must return, if the loaded number is that of call.
func onCall(call uint32, verdict ...bpf.Instruction) []bpf.Instruction {
	skip := bpf.JumpIf{Cond: bpf.JumpNotEqual, Val: call, SkipTrue: uint8(len(verdict))}
	return append([]bpf.Instruction{skip}, verdict...)
}

func load(offset uint32) bpf.Instruction { return bpf.LoadAbsolute{Off: offset, Size: 4} }

func loadArgument(i uint32) bpf.Instruction { return load(offsetArguments + 8*i) }

func installFilter(filter []bpf.Instruction) error {
	assembled, err := bpf.Assemble(filter)
	if err != nil {
		return err
	}
	code := make([]unix.SockFilter, len(assembled))
	for i, in := range assembled {
		code[i] = unix.SockFilter{Code: in.Op, Jt: in.Jt, Jf: in.Jf, K: in.K}
	}
	program := unix.SockFprog{Len: uint16(len(code)), Filter: &code[0]}
	_, _, errno := unix.Syscall(unix.SYS_PRCTL,
		unix.PR_SET_SECCOMP, unix.SECCOMP_MODE_FILTER, uintptr(unsafe.Pointer(&program)))
	if errno != 0 {
		return errno
	}
	return nil
}
