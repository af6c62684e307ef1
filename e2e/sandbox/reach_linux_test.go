package sandbox

import (
	"crypto/rand"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	ll "github.com/landlock-lsm/go-landlock/landlock/syscall"
	"golang.org/x/sys/unix"

	"github.com/usher-mcp/usher/e2e/rig"
)

func listen(t *testing.T, network, address string) string {
	t.Helper()
	if network == "unixgram" {
		conn, err := net.ListenPacket(network, address)
		check(t, err)
		t.Cleanup(func() { _ = conn.Close() })
		return address
	}
	listener, err := net.Listen(network, address)
	check(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	return listener.Addr().String()
}

// The same probe runs with and without a sandbox, which shows that it is the sandbox that refuses.
func TestSandboxReachesOnlyWhatItIsGiven(t *testing.T) {
	begin(t)
	readable, writable, elsewhere := t.TempDir(), t.TempDir(), t.TempDir()
	document := write(t, readable+"/document", "for all to read")
	secret := write(t, elsewhere+"/secret", "the key of an API")
	u := rig.Start(t, rig.Options{
		Env: []string{"API_KEY_FILE=" + secret},
		YAML: "servers:\n" + probeServer(t, "open", `sandbox: false, env: {KEY: "${API_KEY}"}`) +
			probeServer(t, "closed", fmt.Sprintf("sandbox: {read: [%q], write: [%q]}", readable, writable)),
	})
	u.AddUser("bob")
	open, closed := connect(t, u, rig.Admin, "open"), connect(t, u, rig.Admin, "closed")
	bob := connect(t, u, "bob", "closed")

	home, bobsHome, bobsPID := closed.home(), bob.home(), bob.can("pid", "")
	bob.can("write", bobsHome+"/diary")
	bobsScratch := bob.can("shell", "mktemp")
	settings, err := filepath.Glob(filepath.Dir(u.Data) + "/usher-*.yaml")
	check(t, err)
	socket := listen(t, "unix", elsewhere+"/s")
	memory, err := unix.SysvShmGet(unix.IPC_PRIVATE, 4096, 0o600)
	check(t, err)
	t.Cleanup(func() { _, _ = unix.SysvShmCtl(memory, unix.IPC_RMID, nil) })
	closed.can("shell", fmt.Sprintf("ln -s %q %q", u.Data, writable+"/shortcut"))

	forbidden := []attempt{
		{"read", u.Data + "/master.key"},
		{"read", writable + "/shortcut/master.key"},
		{"read", "/proc/self/root" + u.Data + "/master.key"},
		{"open", u.Data + "/usher.db"},
		{"open", u.Data + "/usher.db-wal"},
		{"list", u.Data},
		{"write", u.Data + "/new"},
		{"read", settings[0]},
		{"read", secret},
		{"read", bobsHome + "/diary"},
		{"list", bobsHome},
		{"read", bobsScratch},
		{"list", filepath.Dir(home)},
		{"truncate", write(t, elsewhere+"/other", "text")},
		{"write", readable + "/new"},
		{"list", "/etc"},
		{"list", os.TempDir()},
		{"read", "/proc/" + open.can("pid", "") + "/environ"},
		{"read", "/proc/" + bobsPID + "/environ"},
		{"open", "/proc/" + bobsPID + "/mem"},
		{"read", "/proc/self/environ"},
		{"read", fmt.Sprintf("/proc/%d/cmdline", u.PID())},
		{"limits", strconv.Itoa(u.PID())},
		{"shared memory", strconv.Itoa(memory)},
		{"unix", socket},
		{"unix", listen(t, "unix", "@"+rand.Text())},
		{"send from a pair", listen(t, "unixgram", elsewhere+"/d")},
	}
	if abi, _ := ll.LandlockGetABIVersion(); abi >= 6 {
		forbidden = append(forbidden, attempt{"signal", strconv.Itoa(u.PID())}, attempt{"signal", bobsPID})
	}
	for _, a := range forbidden {
		closed.cannot(a.Action, a.Target)
		open.can(a.Action, a.Target)
	}
	closed.cannot("link", u.Data+"/master.key")
	equal(t, closed.can("capabilities", ""), "0")
	if env := closed.can("shell", "env"); strings.Contains(env, "USHER_") || strings.Contains(env, "API_KEY") {
		t.Errorf("the process has Usher's variables:\n%s", env)
	}

	equal(t, closed.can("read", document), "for all to read")
	closed.can("write", writable+"/new")
	closed.can("shell", fmt.Sprintf(`echo a >"$TMPDIR/a" && ln "$TMPDIR/a" ~/a && mv ~/a %q 2>/dev/null`, writable))
	closed.can("shell", "sleep 60 & kill $!")
	closed.can("stream pair", "")
	closed.can("limits", "0")
	closed.can("read", "/proc/self/stat")
	closed.can("read", "/etc/hosts")
	closed.can("tcp", listen(t, "tcp", "127.0.0.1:0"))
}

// It runs other tests again as an account without privileges, and with capset forbidden as in deploy/usher.service.
func TestSandboxNeedsNoPrivileges(t *testing.T) {
	begin(t)
	if os.Geteuid() != 0 {
		return // the other tests show it
	}
	folder, err := os.MkdirTemp("", "usher-nobody-") // the parent of t.TempDir is closed to others
	check(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(folder) })
	const nobody = 65534
	check(t, os.Chown(folder, nobody, nobody))
	for name, from := range map[string]string{"tests": self(t), "usher": rig.Binary(t)} {
		program, err := os.ReadFile(from)
		check(t, err)
		syscall.ForkLock.Lock() // a process forked now would keep the file open for writing, and so busy
		err = os.WriteFile(filepath.Join(folder, name), program, 0o755)
		syscall.ForkLock.Unlock()
		check(t, err)
	}

	names := []string{"TestSandboxReachesOnlyWhatItIsGiven", "TestDeletedUsersLoseTheirHomes"}
	cmd := exec.CommandContext(t.Context(), folder+"/tests", asFilter, strconv.Itoa(unix.SYS_CAPSET),
		folder+"/tests", "-test.v", "-test.run=^("+strings.Join(names, "|")+")$")
	cmd.Dir = folder
	cmd.Env = []string{"PATH=/usr/bin:/bin", "HOME=" + folder, "USHER_TEST_BINARY=" + folder + "/usher"}
	cmd.SysProcAttr = &syscall.SysProcAttr{
		Credential:  &syscall.Credential{Uid: nobody, Gid: nobody},
		AmbientCaps: []uintptr{unix.CAP_NET_BIND_SERVICE},
	}
	out, _ := cmd.CombinedOutput() // the lines below say how it went
	for _, name := range names {
		contains(t, string(out), "--- PASS: "+name)
	}
}

func TestDescriptorsThatUsherInheritedAreClosed(t *testing.T) {
	begin(t)
	// Without close-on-exec, as a shell or a service manager leaves one.
	opened, err := unix.Open(write(t, t.TempDir()+"/secret", "inherited"), unix.O_RDONLY|unix.O_CLOEXEC, 0)
	check(t, err)
	defer unix.Close(opened)
	fd, err := unix.FcntlInt(uintptr(opened), unix.F_DUPFD, 500)
	check(t, err)
	defer unix.Close(fd)

	u := rig.Start(t, rig.Options{
		YAML: "servers:\n" + probeServer(t, "open", "sandbox: false") + probeServer(t, "closed", "sandbox: {}"),
	})
	equal(t, connect(t, u, rig.Admin, "open").can("descriptor", strconv.Itoa(fd)), "inherited")
	connect(t, u, rig.Admin, "closed").cannot("descriptor", strconv.Itoa(fd))
}

func TestInstallationIsGrantedWithoutUshersFiles(t *testing.T) {
	begin(t)
	u := rig.New(t, rig.Options{})
	project := filepath.Dir(u.Data) // also Usher's working folder, with its settings
	write(t, project+"/package.json", "{}")
	module := write(t, project+"/lib/module.js", "")
	secret := write(t, project+"/conf/secret", "the key of an API")
	theirs := write(t, project+"/uploads/theirs", "")
	write(t, project+"/lib/server.sh", fmt.Sprintf("exec %q %s", self(t), asProbe))
	variables := write(t, project+"/.env", "USHER_MASTER_KEY=…")
	write(t, project+"/lib/own/file", "")
	u.Env = []string{"API_KEY_FILE=" + secret}
	u.YAML = "servers:\n" + probeServer(t, "other", `sandbox: {write: [uploads]}, env: {KEY: "${API_KEY}"}`) +
		fmt.Sprintf("  app: {command: [sh, lib/server.sh], sandbox: {read: [%q], write: [lib/own]}}\n", self(t))
	u.Restart()

	s := connect(t, u, rig.Admin, "app")
	s.can("list", project+"/lib")
	s.cannot("read", variables)
	s.cannot("list", project+"/uploads")
	s.can("read", module)
	s.can("read", "package.json")
	s.can("list", project+"/conf")
	s.cannot("write", module)
	s.cannot("read", secret)
	s.cannot("read", theirs)
	s.cannot("read", u.Data+"/master.key")
	s.cannot("list", u.Data)
	settings, err := filepath.Glob(project + "/usher-*.yaml")
	check(t, err)
	s.cannot("read", settings[0])
}

func TestPlantedLinkWidensNoSandbox(t *testing.T) {
	begin(t)
	shared, private := t.TempDir(), t.TempDir()
	write(t, shared+"/public/file", "")
	u := rig.Start(t, rig.Options{
		YAML: "servers:\n" +
			probeServer(t, "a", fmt.Sprintf("sandbox: {write: [%q]}", shared)) +
			probeServer(t, "b", fmt.Sprintf("sandbox: {read: [%q]}", shared+"/public")),
	})
	s := connect(t, u, rig.Admin, "a")
	reader := connect(t, u, rig.Admin, "b")
	s.can("shell", fmt.Sprintf("cd %q && rm -r public && ln -s %q public", shared, private))

	contains(t, rig.Initialize(t, reader.endpoint, reader.token).Body, "could not be started")
	contains(t, u.Log(), "leads out of "+shared)

	u.Restart() // a user cannot keep Usher from starting
	contains(t, rig.Initialize(t, reader.endpoint, reader.token).Body, "could not be started")
	connect(t, u, rig.Admin, "a").cannot("write", private+"/file")
}

func TestReloadPutsASandboxInForce(t *testing.T) {
	begin(t)
	u := rig.Start(t, rig.Options{YAML: "servers:\n" + probeServer(t, "a", "")})
	before := connect(t, u, rig.Admin, "a")
	before.can("read", u.Data+"/master.key")
	pid := before.can("pid", "")

	u.Reload("servers:\n" + probeServer(t, "a", "sandbox: {}"))
	rig.Eventually(t, "the process without a sandbox to end", func() bool { return !exists("/proc/" + pid) })
	after := connect(t, u, rig.Admin, "a")
	after.cannot("read", u.Data+"/master.key")

	u.Reload("servers:\n" + probeServer(t, "a", fmt.Sprintf("sandbox: {read: [%q]}", u.Data)))
	rig.Eventually(t, "the refusal", func() bool { return strings.Contains(u.Log(), "is Usher's data folder") })
	after.cannot("read", u.Data+"/master.key")
	connect(t, u, rig.Admin, "a").cannot("read", u.Data+"/master.key")
}
