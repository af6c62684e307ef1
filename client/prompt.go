package client

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net/url"
	"os"
	"strings"

	"golang.org/x/term"

	"github.com/usher-mcp/usher/internal/oauth"
)

// say writes to the user.
func (c *Client) say(format string, args ...any) { _, _ = fmt.Fprintf(c.cfg.Output, format, args...) }

// confirmHosts shows the user the hosts of a first login. If the input is a terminal, it waits for their consent.
func (a *attempt) confirmHosts(ctx context.Context, meta *oauth.ServerMetadata) error {
	issuer, err := url.Parse(meta.Issuer)
	if err != nil {
		return err
	}
	a.say("First login here. Go on only if you trust both hosts: the server will see what you send it.\n"+
		"  Server:  %s\n  Issuer:  %s\n\n", displayHost(a.target.URL), displayHost(issuer))
	if !isTerminal(a.cfg.Input) {
		return nil
	}
	a.say("Press Enter to go on, or Ctrl-C to stop. ")
	select {
	case line, ok := <-a.inputLines():
		if !ok || strings.HasPrefix(strings.ToLower(line), "n") {
			return errors.New("the login was not confirmed")
		}
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// displayHost returns u's host in ASCII, the form in which a look-alike gives itself away.
func displayHost(u *url.URL) string {
	if oauth.MixesScripts(u.Hostname()) {
		return oauth.Authority(u) + "  (WARNING: this name mixes scripts, and may imitate another)"
	}
	return oauth.Authority(u)
}

func isTerminal(r io.Reader) bool {
	file, ok := r.(*os.File)
	return ok && term.IsTerminal(int(file.Fd()))
}

// readLines returns a channel of r's lines, which is closed at the end of r. If r is nil, so is the channel.
func readLines(r io.Reader) <-chan string {
	if r == nil {
		return nil
	}
	lines := make(chan string)
	go func() {
		defer close(lines)
		scanner := bufio.NewScanner(r)
		for scanner.Scan() {
			lines <- strings.TrimSpace(scanner.Text())
		}
	}()
	return lines
}
