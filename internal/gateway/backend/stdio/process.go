package stdio

import (
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"runtime"
	"time"

	"golang.org/x/time/rate"

	"github.com/usher-mcp/usher/internal/resource"
	"github.com/usher-mcp/usher/internal/support/mask"
)

const (
	grace      = 700 * time.Millisecond // for a process to exit: after closing stdin, and again after TERM
	drainTime  = 300 * time.Millisecond // for output that a grandchild holds open
	maxLogLine = 2 << 10
)

// Confine rewrites cmd so that it starts in owner's sandbox. release is called once the process is gone.
type Confine = func(cmd *exec.Cmd, owner resource.Owner) (release func(), err error)

// run is the life of the child's process.
func (c *child) run() {
	s := c.server
	taken := s.slots.take(s.config.MaxProcesses, c.ended)
	if !taken {
		return
	}
	defer s.slots.release()
	runtime.LockOSThread() // Linux sends the parent's death signal when the starting thread ends
	defer runtime.UnlockOSThread()
	if err := c.supervise(); err != nil {
		s.config.Log.Error("stdio server cannot start; check its command", "error", err)
		c.fail("its command could not be started%s", c.causeForOperator(err))
	}
}

// causeForOperator takes server.mu. It returns "" unless Usher itself is the child's client, since err names paths.
func (c *child) causeForOperator(err error) string {
	c.server.mu.Lock()
	defer c.server.mu.Unlock()
	if c.listing == nil || c.credential != nil {
		return ""
	}
	return " (" + err.Error() + ")"
}

// supervise starts the process, and returns when it is gone. An error means that it could not be started.
func (c *child) supervise() error {
	config := c.server.config
	if len(config.Command) == 0 {
		return errors.New("the command is empty")
	}
	cmd := exec.Command(config.Command[0], config.Command[1:]...)
	cmd.Env = c.server.environment()
	var masker mask.Masker
	if c.credential != nil {
		cmd.Env = append(cmd.Env, config.CredentialEnv+"="+config.CredentialPrefix+c.credential.Value)
		masker = mask.New(c.credential.Value)
	}
	if config.Dir != "" {
		// Otherwise the error would say that the program is missing.
		if _, err := os.Stat(config.Dir); err != nil {
			return fmt.Errorf("cwd: %w", err)
		}
		cmd.Dir = config.Dir
	}
	if config.Confine != nil {
		c.server.mu.Lock()
		owner := c.owner
		c.server.mu.Unlock()
		release, err := config.Confine(cmd, owner)
		if err != nil {
			return err
		}
		defer release()
	}
	cmd.WaitDelay = drainTime
	stdout, stdoutEnd := io.Pipe()
	stderr, stderrEnd := io.Pipe()
	cmd.Stdout, cmd.Stderr = stdoutEnd, stderrEnd
	stdin, err := cmd.StdinPipe()
	if err != nil {
		return err
	}
	processes, err := startGroup(cmd)
	if err != nil {
		return err
	}
	log := &outputLog{log: config.Log.With("pid", cmd.Process.Pid), masker: masker, limit: rate.NewLimiter(100, 1000)}
	c.server.running.Go(func() { c.feed(stdin) })
	c.server.running.Go(func() { log.stderr(stderr) })
	outputRead := make(chan struct{})
	go func() {
		defer close(outputRead)
		c.readOutput(stdout, log)
	}()
	exited := make(chan struct{})
	go func() {
		defer close(exited)
		_ = cmd.Wait() // the outcome is in ProcessState
		_ = stdoutEnd.Close()
		_ = stderrEnd.Close()
		<-outputRead
		c.fail("it ended (%v)", cmd.ProcessState)
	}()

	// The process is asked to end in three ways, each harder than the last.
	<-c.ended
	_ = stdin.Close() // already closed if the process has exited
	if !c.revoked.Load() {
		await(exited)
	}
	processes.terminate()
	await(exited)
	processes.kill()
	_ = cmd.Process.Kill() // in case it has left its group
	<-exited
	return nil
}

func (c *child) readOutput(stdout io.Reader, log *outputLog) {
	use := func(line []byte) {
		isMessage := c.receive(line)
		if !isMessage {
			log.skipped(line)
		}
	}
	readLines(stdout, c.server.messageLimit, use, c.skipTooLarge)
}

// await waits for done, but no longer than the grace period.
func await(done <-chan struct{}) {
	select {
	case <-done:
	case <-time.After(grace):
	}
}

// feed writes the queued messages to the process.
func (c *child) feed(stdin io.Writer) {
	for {
		select {
		case <-c.ended:
			return
		case <-c.input.ready:
		}
		items, _ := c.input.take()
		for _, next := range items {
			if _, err := stdin.Write(append(next.data, '\n')); err != nil {
				await(c.ended) // an exit status is the better explanation
				c.fail("it closed its input")
				return
			}
		}
	}
}
