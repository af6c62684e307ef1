package connect_test

import (
	"bufio"
	"io"
	"net/http"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"github.com/usher-mcp/usher/e2e/live"
	"github.com/usher-mcp/usher/e2e/rig"
)

const (
	initialize = `{"jsonrpc":"2.0","id":0,"method":"initialize",` +
		`"params":{"protocolVersion":"REVISION","capabilities":{},"clientInfo":{"name":"sh","version":"1"}}}`
	initialized = `{"jsonrpc":"2.0","method":"notifications/initialized"}`
	echo        = `{"jsonrpc":"2.0","id":1,"method":"tools/call",` +
		`"params":{"name":"echo","arguments":{"message":"piped"}}}`
	slow = `{"jsonrpc":"2.0","id":2,"method":"tools/call","params":{"name":"trigger-long-running-operation",` +
		`"arguments":{"duration":0.2,"steps":2},"_meta":{"progressToken":"p"}}}`
)

func TestPipeGetsItsAnswersInEveryRevision(t *testing.T) {
	t.Parallel()
	u := rig.Start(t, rig.Options{Args: []string{live.Everything(t)}})
	p := newPerson(t, u)
	for _, revision := range []string{"2025-03-26", "2025-06-18", "2025-11-25"} {
		cmd := exec.CommandContext(t.Context(), rig.Binary(t), "connect", u.MCP)
		cmd.Env, cmd.Stderr = p.env, t.Output()
		cmd.Stdin = strings.NewReader(
			lines(strings.Replace(initialize, "REVISION", revision, 1), initialized, slow, echo),
		)
		var output []byte
		p.during(func() (err error) { output, err = cmd.Output(); return err })
		for want, times := range map[string]int{
			`"protocolVersion":"` + revision: 1,
			"Echo: piped":                    1,
			"notifications/progress":         2,
			"operation completed":            1,
		} {
			if strings.Count(string(output), want) != times {
				t.Errorf("want %q %d times in:\n%s", want, times, output)
			}
		}
	}
}

func TestWithoutABrowserTheErrorSaysToLogIn(t *testing.T) {
	t.Parallel()
	u := rig.Start(t, rig.Options{})
	output := rig.Exec(t, []string{"USHER_HOME=" + t.TempDir(), "BROWSER=" + t.TempDir() + "/absent"},
		lines(echo), "connect", u.MCP).OK()
	if !strings.HasPrefix(output, `{"jsonrpc":"2.0","id":1,"error":`) ||
		!strings.Contains(output, "usher login "+u.MCP) || strings.Count(output, "\n") != 1 {
		t.Errorf("the output is %s", output)
	}
}

func TestSessionIsDeletedHoweverTheHostLeaves(t *testing.T) {
	t.Parallel()
	for how, leave := range map[string]func(cmd *exec.Cmd, in io.WriteCloser, out io.Closer) error{
		"closes the input": func(_ *exec.Cmd, in io.WriteCloser, _ io.Closer) error { return in.Close() },
		"signals": func(cmd *exec.Cmd, _ io.WriteCloser, _ io.Closer) error {
			return cmd.Process.Signal(syscall.SIGTERM)
		},
		"closes the output": func(_ *exec.Cmd, in io.WriteCloser, out io.Closer) error {
			_ = out.Close()
			_, err := io.WriteString(in, lines(echo))
			return err
		},
	} {
		t.Run(how, func(t *testing.T) {
			t.Parallel()
			server := rig.NewBackend(t, func(w http.ResponseWriter, _ *http.Request) {
				w.Header().Set("Mcp-Session-Id", "s1")
				w.Header().Set("Content-Type", "application/json")
				_, _ = io.WriteString(w, `{"jsonrpc":"2.0","id":0,"result":{"protocolVersion":"2025-11-25"}}`)
			})
			cmd := exec.CommandContext(t.Context(), rig.Binary(t), "connect", server.URL)
			cmd.Env = newPerson(t, nil).env
			in, err := cmd.StdinPipe()
			check(t, err)
			out, err := cmd.StdoutPipe()
			check(t, err)
			check(t, cmd.Start())
			_, err = io.WriteString(in, lines(initialize))
			check(t, err)
			_, err = bufio.NewReader(out).ReadString('\n')
			check(t, err)
			check(t, leave(cmd, in, out))
			if err := cmd.Wait(); (err != nil) != (how == "closes the output") {
				t.Errorf("usher connect ended with %v", err)
			}
			if last := server.Last(t); last.Method != http.MethodDelete || last.Header.Get("Mcp-Session-Id") != "s1" {
				t.Errorf("the last request is %+v", last)
			}
		})
	}
}
