package cli_test

import (
	"database/sql"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"
	_ "modernc.org/sqlite" // the driver

	"github.com/usher-mcp/usher/e2e/rig"
)

func TestMain(m *testing.M) { rig.Main(m) }

// TestScripts runs testdata/*.txtar against the built binary. Beside the usual commands, a script has:
//
//	fails PATTERN ARG...  run usher; want status 1, no output, and one line of error that matches
//	serve ARG...          start usher serve on a free port; set $ADDR and $URL; write serve.out and serve.log
//	signal TERM|INT       send that to the server; want status 0
//	login USER            sign in through the public client "app"; set $TOKEN
//	answers STATUS TOKEN  want that status from the MCP URL
//	capture NAME PATTERN  set $NAME to the pattern's first group in the last output
//	sql FILE STATEMENT    change a SQLite database
func TestScripts(t *testing.T) {
	binary := rig.Binary(t)
	testscript.Run(t, testscript.Params{
		Dir: "testdata",
		Setup: func(e *testscript.Env) error {
			e.Values[scriptKey{}] = &script{t: e.T().(testing.TB), binary: binary}
			e.Setenv("PATH", filepath.Dir(binary))
			e.Setenv("GORACE", "atexit_sleep_ms=0")
			e.Setenv("PASSWORD", rig.Password)
			e.Setenv("REDIRECT", rig.Redirect)
			return os.WriteFile(filepath.Join(e.WorkDir, "password"), []byte(rig.Password+"\n"), 0o600)
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			"fails": command((*script).fails), "serve": command((*script).serve), "signal": command((*script).signal),
			"login": command((*script).login), "answers": command((*script).answers),
			"capture": command((*script).capture), "sql": command((*script).sql),
		},
	})
}

type scriptKey struct{}

func command(run func(*script, *testscript.TestScript, []string)) func(*testscript.TestScript, bool, []string) {
	return func(ts *testscript.TestScript, negated bool, args []string) {
		if negated {
			ts.Fatalf("this command cannot be negated")
		}
		run(ts.Value(scriptKey{}).(*script), ts, args)
	}
}

type script struct {
	t      testing.TB
	binary string
	server *exec.Cmd
}

func (s *script) fails(ts *testscript.TestScript, args []string) {
	err := ts.Exec(s.binary, args[1:]...)
	stdout, stderr := ts.ReadFile("stdout"), ts.ReadFile("stderr")
	oneLine := regexp.MustCompile(`\Ausher: .*(?:` + args[0] + `).*\n\z`)
	if err == nil || err.Error() != "exit status 1" || stdout != "" || !oneLine.MatchString(stderr) {
		ts.Fatalf("got %v; want exit status 1 and only the line %s", err, oneLine)
	}
}

var listening = regexp.MustCompile(`"msg":"listening","address":"([^"]+)"`)

func (s *script) serve(ts *testscript.TestScript, args []string) {
	cmd := exec.Command(s.binary, append([]string{"serve", "--listen", "127.0.0.1:0"}, args...)...)
	cmd.Dir = ts.MkAbs(".")
	for _, name := range []string{"GORACE", "USHER_ADMIN_PASSWORD", "USHER_MASTER_KEY"} {
		cmd.Env = append(cmd.Env, name+"="+ts.Getenv(name))
	}
	create := func(name string) *os.File {
		f, err := os.Create(ts.MkAbs(name))
		ts.Check(err)
		ts.Defer(func() { _ = f.Close() })
		return f
	}
	cmd.Stdout, cmd.Stderr = create("serve.out"), create("serve.log")
	ts.Check(cmd.Start())
	s.server = cmd
	ts.Defer(func() { _, _ = cmd.Process.Kill(), cmd.Wait() })
	rig.Eventually(s.t, "the server to listen", func() bool {
		log := ts.ReadFile("serve.log")
		if strings.HasPrefix(log, "usher: ") {
			ts.Fatalf("%s", log)
		}
		m := listening.FindStringSubmatch(log)
		if m != nil {
			ts.Setenv("ADDR", m[1])
			ts.Setenv("URL", "http://"+m[1])
		}
		return m != nil
	})
}

func (s *script) signal(ts *testscript.TestScript, args []string) {
	signals := map[string]os.Signal{"TERM": syscall.SIGTERM, "INT": os.Interrupt}
	ts.Check(s.server.Process.Signal(signals[args[0]]))
	ts.Check(s.server.Wait())
}

func (s *script) login(ts *testscript.TestScript, args []string) {
	c := (&rig.Usher{URL: ts.Getenv("URL")}).Client(s.t, "app", "")
	c.User = args[0]
	ts.Setenv("TOKEN", c.Login(nil).Access)
}

func (s *script) answers(ts *testscript.TestScript, args []string) {
	status, err := strconv.Atoi(args[0])
	ts.Check(err)
	rig.Initialize(s.t, ts.Getenv("URL")+"/mcp", args[1]).Want(status)
}

func (*script) capture(ts *testscript.TestScript, args []string) {
	m := regexp.MustCompile("(?m)" + args[1]).FindStringSubmatch(ts.ReadFile("stdout"))
	if m == nil {
		ts.Fatalf("the output has no %s", args[1])
	}
	ts.Setenv(args[0], m[1])
}

func (*script) sql(ts *testscript.TestScript, args []string) {
	db, err := sql.Open("sqlite", ts.MkAbs(args[0]))
	ts.Check(err)
	_, err = db.Exec(args[1])
	ts.Check(err)
	ts.Check(db.Close())
}
