package rig

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// Log returns what every process of this installation has written to standard error.
func (u *Usher) Log() string { return u.read("stderr") }

// Stdout returns what those processes have written to standard output.
func (u *Usher) Stdout() string { return u.read("stdout") }

func (u *Usher) read(name string) string {
	text, _ := os.ReadFile(filepath.Join(u.dir, name)) // absent before the first start
	return string(text)
}

// Event is an audit event in the log.
type Event struct {
	Type                                         string `json:"event"`
	User, Client, Server, Grant, Address, Detail string
	Tool, Decision                               string
}

// matches reports whether e agrees with each field that is set in like.
func (e Event) matches(like Event) bool {
	agree := func(want, got string) bool { return want == "" || want == got }
	return agree(like.Type, e.Type) &&
		agree(like.User, e.User) &&
		agree(like.Client, e.Client) &&
		agree(like.Server, e.Server) &&
		agree(like.Grant, e.Grant) &&
		agree(like.Address, e.Address) &&
		agree(like.Detail, e.Detail) &&
		agree(like.Tool, e.Tool) &&
		agree(like.Decision, e.Decision)
}

// Events returns the audit events so far that agree with the fields set in like.
// A tool call is logged some time after its reply, so use WantEvent for one.
func (u *Usher) Events(like Event) (events []Event) {
	for line := range strings.Lines(u.Log()) {
		var entry struct {
			Msg string
			Event
		}
		if err := json.Unmarshal([]byte(line), &entry); err != nil {
			continue
		}
		if entry.Msg == "audit" && entry.matches(like) {
			events = append(events, entry.Event)
		}
	}
	return events
}

// WantEvent waits for an event like that, and returns the latest.
func (u *Usher) WantEvent(t testing.TB, like Event) Event {
	t.Helper()
	var events []Event
	Eventually(t, fmt.Sprintf("the audit event %+v", like), func() bool {
		events = u.Events(like)
		return len(events) > 0
	})
	return events[len(events)-1]
}
