package commands

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
)

func TestStatusChecksEachServerAndProviderAfresh(t *testing.T) {
	t.Parallel()
	const key = "key-in-the-backends-url"
	first, second, corp := newBackend(t), newBackend(t), newProvider(t)
	u := rig.Start(t, rig.Options{Env: []string{"KEY=" + key}, YAML: fmt.Sprintf(`
servers:
  first: {backend: "%s/${KEY}"}
  second: {backend: %[2]s}
  all: {merge: [first, second]}
  keyed: {backend: %[2]s, user_auth: {secret: {label: Key, header: X-Key}}}
  own: {resource: %[2]s/own}
providers:
  corp: {issuer: %s, client_id: usher, client_secret: secret, allow: ["*"]}
`, first.URL, second.URL, corp.URL)})
	want(t, u.Run("status").OK(), `^Usher \S+ is running at `+u.URL+`$`, fmt.Sprint("process ", u.PID(), " on"),
		`^first +up +2 `, `^all +up +4 `, `^keyed +unchecked +- `, `^own +unchecked +- `, `^corp +up +`+corp.URL,
		`^warning: .*only a password: admin;`)

	first.fails.Store(true)
	corp.fails.Store(true)
	table := wantFailure(t, u.Run("status"), "the server first is down; the provider corp is down$")
	want(t, table, `^first +down +2 +\S.+`, `^second +up `, `^all +degraded .*first$`, `^corp +down .*503`)
	wantNo(t, table, key)

	var status struct {
		OK, Running bool
		Processes   []struct {
			Providers []struct{ Name, Health string }
		}
	}
	check(t, json.Unmarshal([]byte(wantFailure(t, u.Run("status", "--json"), "is down")), &status))
	if got := fmt.Sprint(status); got != "{false true [{[{corp down}]}]}" {
		t.Errorf("the JSON says %s", got)
	}

	first.fails.Store(false)
	corp.fails.Store(false)
	rig.Eventually(t, "the recovery", func() bool { return u.Run("status").Code == 0 })

	second.hangs.Store(true)
	corp.hangs.Store(true)
	table = wantFailure(t, u.Run("status", "--timeout", "1s"), "the server second is down")
	want(t, table, `^second +down .*no answer in time`, `^corp +down .*no answer in time`)
}

func TestStatusFailsForACommandThatCannotStart(t *testing.T) {
	t.Parallel()
	missing := filepath.Join(t.TempDir(), "missing")
	u := rig.Start(t, rig.Options{YAML: fmt.Sprintf("servers: {files: {command: [%q]}}", missing)})
	want(t, wantFailure(t, u.Run("status"), "the server files is down"), `^files +down +- .*could not be started`)
	wantNo(t, u.Run("server", "list").OK(), "verified")
}

func TestStatusFailsIfNobodyCanLinkAnAccount(t *testing.T) {
	t.Parallel()
	tracker := newBackend(t)
	tracker.fails.Store(true)
	u := rig.Start(t, rig.Options{
		YAML: fmt.Sprintf("servers: {tracker: {backend: %s, user_auth: {oauth: {}}}}", tracker.URL),
	})
	want(t, wantFailure(t, u.Run("status"), "the server tracker is down"), `^tracker +down +- +\S.+`)
}

func TestStatusTakesNoUsersProcess(t *testing.T) {
	t.Parallel()
	self, err := os.Executable()
	check(t, err)
	u := rig.Start(t, rig.Options{
		YAML: fmt.Sprintf("servers: {mcp: {path: /mcp, command: [%q, %s], max_processes: 1}}", self, asServer),
	})
	want(t, u.Run("status", "--timeout", "1m").OK(), `^mcp +up +2 `)
	token := u.Register(t, nil).Login(nil).Access
	session := rig.Initialize(t, u.MCP, token).Want(200).Header.Get("Mcp-Session-Id")
	process := func() string {
		reply := rig.CallTool(t, u.MCP, token, "one", rig.JSON{}, "Mcp-Session-Id", session).Want(200)
		return regexp.MustCompile(`pid \d+`).FindString(reply.Body)
	}
	before := process()
	want(t, u.Run("status").OK(), `^mcp +busy +2 `)
	if after := process(); after != before || after == "" {
		t.Errorf("the user had %q, and now has %q", before, after)
	}
}

func TestStatusKnowsWhetherUsherRuns(t *testing.T) {
	t.Parallel()
	u := rig.New(t, rig.Options{})
	wantNotRunning := func() {
		t.Helper()
		want(t, wantFailure(t, u.Run("status"), "no `usher serve` is running"), `^Usher is not running`)
		wantFailure(t, u.Run("reload"), "no `usher serve` is running")
	}
	wantNotRunning()
	if _, err := os.Stat(u.Data); err == nil {
		t.Error("a data folder was created")
	}
	u.Restart()
	u.Run("status").OK()
	u.Kill()
	wantNotRunning()
	u.Restart()
	want(t, u.Run("status").OK(), `\AUsher \S+ is running`, fmt.Sprint("process ", u.PID(), " on"))
	u.Stop()
	wantNotRunning()
}

func TestARestoredCopyIsNotRunning(t *testing.T) {
	t.Parallel()
	u := rig.Start(t, rig.Options{})
	keyFile, backup := filepath.Join(u.Data, "master.key"), filepath.Join(t.TempDir(), "backup")
	u.Run("backup", backup).OK()
	restored := rig.New(t, rig.Options{Env: []string{"USHER_MASTER_KEY_FILE=" + keyFile}})
	restored.Run("restore", backup).OK()
	wantFailure(t, restored.Run("status"), "no `usher serve` is running")
}
