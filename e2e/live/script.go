package live

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/internal/testenv"
)

// Script is a running Node.js program of e2e/js.
type Script struct {
	t     testing.TB
	name  string
	stdin io.Writer
	kill  func() error
	lines chan string // closed when the program has ended
	err   error       // how it ended
}

// Start runs a script until the test ends. A test that fails shows its standard error.
func Start(t testing.TB, name string, args ...string) *Script {
	t.Helper()
	cmd := testenv.Node(t, name, args...)
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	stdin, err := cmd.StdinPipe()
	check(t, err)
	stdout, err := cmd.StdoutPipe()
	check(t, err)
	check(t, cmd.Start())
	s := &Script{t: t, name: name, stdin: stdin, kill: cmd.Process.Kill, lines: make(chan string)}
	go func() {
		defer close(s.lines)
		r := bufio.NewReader(stdout)
		for {
			line, err := r.ReadString('\n')
			if err != nil {
				break
			}
			s.lines <- strings.TrimSpace(line)
		}
		s.err = cmd.Wait()
	}()
	t.Cleanup(func() {
		_, _ = s.Wait() // the end of the test has killed it
		if t.Failed() && stderr.Len() > 0 {
			tail := stderr.Bytes()[max(0, stderr.Len()-2000):]
			t.Logf("%s wrote:\n%s", name, tail)
		}
	})
	return s
}

// Line returns the next line of standard output.
func (s *Script) Line() string {
	s.t.Helper()
	line, ok := s.next()
	if !ok {
		s.t.Fatalf("%s ended early: %v", s.name, s.err)
	}
	return line
}

// Wait returns the rest of standard output, and an error unless the program succeeded.
func (s *Script) Wait() (string, error) {
	s.t.Helper()
	var rest strings.Builder
	for line, ok := s.next(); ok; line, ok = s.next() {
		fmt.Fprintln(&rest, line)
	}
	return rest.String(), s.err
}

// Kill ends the program as a crash would.
func (s *Script) Kill() {
	s.t.Helper()
	check(s.t, s.kill())
	_, _ = s.Wait() // its error is the signal
}

func (s *Script) next() (line string, ok bool) {
	s.t.Helper()
	select {
	case line, ok = <-s.lines:
	case <-time.After(rig.Patience):
		s.t.Fatalf("%s stopped answering", s.name)
	}
	return line, ok
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
