package sandbox

import (
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"runtime"
	"strconv"
	"strings"
	"unsafe"

	"github.com/modelcontextprotocol/go-sdk/mcp"
	"golang.org/x/sys/unix"
)

// The test binary has two other parts to play, which its first argument chooses.
const (
	asProbe  = "as-probe"  // an MCP server whose one tool does what a test asks
	asFilter = "as-filter" // as-filter CALL PROGRAM ARGS... runs PROGRAM with that system call forbidden
)

type attempt struct {
	Action string `json:"action"`
	Target string `json:"target"`
}

func serveProbe() error {
	server := mcp.NewServer(&mcp.Implementation{Name: "probe", Version: "1"}, nil)
	mcp.AddTool(server, &mcp.Tool{Name: "try"},
		func(_ context.Context, _ *mcp.CallToolRequest, a attempt) (*mcp.CallToolResult, any, error) {
			text, err := a.run()
			return &mcp.CallToolResult{Content: []mcp.Content{&mcp.TextContent{Text: text}}}, nil, err
		})
	return server.Run(context.Background(), &mcp.StdioTransport{})
}

func (a attempt) run() (string, error) {
	number, _ := strconv.Atoi(a.Target)
	switch a.Action {
	case "read":
		text, err := os.ReadFile(a.Target)
		return strings.ToValidUTF8(string(text), "?"), err
	case "open":
		f, err := os.Open(a.Target)
		if err != nil {
			return "", err
		}
		return "", f.Close()
	case "list":
		_, err := os.ReadDir(a.Target)
		return "", err
	case "write":
		return "", os.WriteFile(a.Target, []byte("written"), 0o600)
	case "truncate":
		return "", os.Truncate(a.Target, 0)
	case "link":
		return "", os.Link(a.Target, os.Getenv("HOME")+"/linked")
	case "shell":
		out, err := exec.Command("/bin/sh", "-c", a.Target).CombinedOutput()
		if err != nil {
			return "", fmt.Errorf("%w: %s", err, out)
		}
		return strings.TrimSpace(string(out)), nil
	case "unix", "unixgram", "tcp":
		conn, err := net.Dial(a.Action, a.Target)
		if err != nil {
			return "", err
		}
		return "", conn.Close()
	case "stream pair":
		_, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
		return "", err
	case "send from a pair":
		pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
		if err != nil {
			return "", err
		}
		return "", unix.Sendto(pair[0], []byte("hello"), 0, &unix.SockaddrUnix{Name: a.Target})
	case "signal":
		return "", unix.Kill(number, 0)
	case "limits":
		return "", unix.Prlimit(number, unix.RLIMIT_NOFILE, nil, new(unix.Rlimit))
	case "descriptor":
		text := make([]byte, 64)
		n, err := unix.Pread(number, text, 0)
		return string(text[:max(n, 0)]), err
	case "shared memory":
		_, err := unix.SysvShmAttach(number, 0, unix.SHM_RDONLY)
		return "", err
	case "capabilities":
		var held [2]unix.CapUserData
		err := unix.Capget(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &held[0])
		return fmt.Sprint(held[0].Permitted&^(1<<unix.CAP_DAC_OVERRIDE) | held[1].Permitted), err
	case "pid":
		return strconv.Itoa(os.Getpid()), nil
	case "arguments":
		return strings.Join(os.Args[2:], " "), nil
	}
	panic("unknown action " + a.Action)
}

// runFiltered does to one system call what a container's or systemd's filter does.
func runFiltered(call string, command []string) error {
	number, err := strconv.Atoi(call)
	if err != nil {
		return err
	}
	runtime.LockOSThread()
	filter := []unix.SockFilter{
		{Code: unix.BPF_LD | unix.BPF_W | unix.BPF_ABS},
		{Code: unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K, K: uint32(number), Jf: 1},
		{Code: unix.BPF_RET | unix.BPF_K, K: unix.SECCOMP_RET_ERRNO | uint32(unix.EPERM)},
		{Code: unix.BPF_RET | unix.BPF_K, K: unix.SECCOMP_RET_ALLOW},
	}
	program := unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]}
	if err := unix.Prctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0); err != nil {
		return err
	}
	_, _, errno := unix.Syscall(unix.SYS_SECCOMP, unix.SECCOMP_SET_MODE_FILTER, 0, uintptr(unsafe.Pointer(&program)))
	if errno != 0 {
		return errno
	}
	return unix.Exec(command[0], command, os.Environ())
}
