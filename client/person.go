package client

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net/url"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"strings"

	"golang.org/x/term"

	"github.com/usher-mcp/usher/internal/oauth"
)

func (c *Client) say(format string, args ...any) { _, _ = fmt.Fprintf(c.cfg.Output, format, args...) }

// introduce shows the hosts of a first login in the form in which a look-alike gives itself away.
func (a *attempt) introduce(ctx context.Context, m *oauth.ServerMetadata) error {
	issuer, err := url.Parse(m.Issuer)
	if err != nil {
		return err
	}
	show := func(u *url.URL) string {
		if oauth.MixesScripts(u.Hostname()) {
			return oauth.Authority(u) + "  (WARNING: this name mixes scripts, and may imitate another)"
		}
		return oauth.Authority(u)
	}
	a.say("First login here. Go on only if you trust both hosts: the server will see what you send it.\n  Server:  %s\n  Issuer:  %s\n\n", show(a.target.URL), show(issuer))
	if in, ok := a.cfg.Input.(*os.File); !ok || !term.IsTerminal(int(in.Fd())) {
		return nil
	}
	a.say("Press Enter to go on, or Ctrl-C to stop. ")
	select {
	case line, more := <-a.lines():
		if !more || strings.HasPrefix(strings.ToLower(line), "n") {
			return errors.New("the login was not confirmed")
		}
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// readLines returns a channel that is closed at the end of r.
func readLines(r io.Reader) <-chan string {
	if r == nil {
		return nil
	}
	lines := make(chan string)
	go func() {
		defer close(lines)
		for scanner := bufio.NewScanner(r); scanner.Scan(); {
			lines <- strings.TrimSpace(scanner.Text())
		}
	}()
	return lines
}

// openBrowser uses no shell, and gives the browser none of this process's streams or secrets.
func openBrowser(address string) error {
	command := strings.Fields(os.Getenv("BROWSER"))
	if path, err := exec.LookPath(os.Getenv("BROWSER")); err == nil {
		command = []string{path} // it may have spaces
	}
	switch {
	case len(command) > 0:
	case runtime.GOOS == "darwin":
		command = []string{"open"}
	case runtime.GOOS == "windows":
		command = []string{"rundll32", "url.dll,FileProtocolHandler"}
	case os.Getenv("DISPLAY")+os.Getenv("WAYLAND_DISPLAY")+os.Getenv("WSL_DISTRO_NAME")+os.Getenv("XDG_RUNTIME_DIR") == "":
		return errors.New("there is no display, and BROWSER is not set")
	default:
		command = []string{"xdg-open"}
	}
	if i := slices.Index(command, "%s"); i > 0 {
		command[i] = address
	} else {
		command = append(command, address)
	}
	cmd := exec.Command(command[0], command[1:]...)
	cmd.Env = slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "USHER_") })
	if err := cmd.Start(); err != nil {
		return err
	}
	go func() { _ = cmd.Wait() }()
	return nil
}
