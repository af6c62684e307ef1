package stdio

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"log/slog"
	"os/exec"
	"runtime"
	"time"

	"golang.org/x/time/rate"
)

const (
	grace      = 700 * time.Millisecond // after closing stdin, and again after TERM
	drainTime  = 300 * time.Millisecond // for output that a grandchild holds open
	maxLogLine = 2 << 10
)

// Confine rewrites cmd so that it starts in owner's sandbox. release is called once the process is gone.
type Confine = func(cmd *exec.Cmd, owner Owner) (release func(), err error)

// run is the life of the child's process.
func (c *child) run() {
	s := c.server
	select {
	case s.slots <- struct{}{}:
		defer func() { <-s.slots }()
	case <-c.ended:
		return
	}
	runtime.LockOSThread() // Linux sends the parent's death signal when the starting thread ends
	defer runtime.UnlockOSThread()
	if err := c.supervise(); err != nil {
		s.config.Log.Error("stdio server cannot start; check its command", "error", err)
		c.fail("its command could not be started")
	}
}

func (c *child) supervise() error {
	config := c.server.config
	if len(config.Command) == 0 {
		return errors.New("the command is empty")
	}
	cmd := exec.Command(config.Command[0], config.Command[1:]...)
	cmd.Env = environment(config.Env)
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
	log := &outputLog{log: config.Log.With("pid", cmd.Process.Pid), limit: rate.NewLimiter(100, 1000)}
	read, exited := make(chan struct{}), make(chan struct{})
	c.server.running.Go(func() { c.feed(stdin) })
	c.server.running.Go(func() {
		readLines(stderr, maxLogLine, func(line []byte, _ bool) { log.line("stdio server's stderr", line) })
	})
	go func() {
		defer close(read)
		readLines(stdout, maxMessage, func(line []byte, cut bool) {
			if cut {
				c.fail("it wrote a message of more than 16 MiB")
			} else if !c.receive(line) {
				log.line("stdio server's output is not a message; skipped", line)
			}
		})
	}()
	go func() {
		defer close(exited)
		_ = cmd.Wait() // the outcome is in ProcessState
		_, _ = stdoutEnd.Close(), stderrEnd.Close()
		<-read
		c.fail("it ended (%v)", cmd.ProcessState)
	}()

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

func await(done <-chan struct{}) {
	select {
	case <-done:
	case <-time.After(grace):
	}
}

func (c *child) feed(stdin io.Writer) {
	for {
		select {
		case <-c.ended:
			return
		case <-c.input.ready:
		}
		items, _ := c.input.take()
		for _, it := range items {
			if _, err := stdin.Write(append(it.data, '\n')); err != nil {
				await(c.ended) // an exit status is the better explanation
				c.fail("it closed its input")
				return
			}
		}
	}
}

// readLines calls use for each line that is not blank. A longer line than limit
// is reported at once as cut, and its rest is discarded.
func readLines(r io.Reader, limit int, use func(line []byte, cut bool)) {
	reader := bufio.NewReaderSize(r, 32<<10)
	var line []byte
	for discard := false; ; {
		part, more, err := reader.ReadLine()
		if !discard {
			line = append(line, part...)
			if discard = len(line) > limit; discard {
				use(line[:limit], true)
			} else if !more && len(bytes.TrimSpace(line)) > 0 {
				use(line, false)
			}
		}
		if err != nil {
			return
		}
		if !more {
			line, discard = nil, false
		}
	}
}

// outputLog keeps a talkative process from flooding the log.
type outputLog struct {
	log     *slog.Logger
	limit   *rate.Limiter
	warning rate.Sometimes
}

func (o *outputLog) line(message string, line []byte) {
	if o.limit.Allow() {
		o.log.Info(message, "line", string(line[:min(len(line), maxLogLine)]))
		return
	}
	o.warning.Do(func() { o.log.Warn("stdio server writes over 100 lines a second; the excess is not logged") })
}
