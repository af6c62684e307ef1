package commands

import (
	"crypto/rand"
	"encoding/base64"
	"fmt"
	"path/filepath"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/internal/testenv"
)

func TestReloadWaitsAndSaysWhatChanged(t *testing.T) {
	t.Parallel()
	u := start(t, "tokens: {access_ttl: 1h}", rig.Options{})
	unchanged := u.run("reload")
	want(t, unchanged.OK(), `^Nothing changed`)
	wantNo(t, unchanged.Stderr, `.`)

	u.write(fmt.Sprintf("tokens: {access_ttl: 5m}\naudit: {retention: 10d}\nservers: {db: {backend: %s}}",
		newBackend(t).URL))
	want(t, u.run("reload").OK(), `^Reloaded `, `^  servers.db added$`, `^  tokens.access_ttl changed from 1h to 5m$`,
		`^Not in force until a restart:\n  audit.retention `)
	rig.Ping(t, u.URL+"/db/mcp", "").Want(401) // at once
	want(t, u.run("reload", "--json").OK(), `"applied": \[\]`, `"key": "audit.retention"`)
}

func TestReloadSaysWhyAFileIsRefused(t *testing.T) {
	t.Parallel()
	u := start(t, "tokens: {access_ttl: 1h}", rig.Options{})
	for yaml, why := range map[string]string{
		"tokens: {acess_ttl: 5m}":            "usher.yaml:1: .*acess_ttl",
		"tokens: [":                          "usher.yaml:1: ",
		`servers: {db: {backend: "${URL}"}}`: "the variable URL is unset", // which only the process can tell
	} {
		u.write(yaml)
		wantNo(t, wantFailure(t, u.run("reload"), "nothing changed.*"+why), `.`)
		want(t, u.run("status").OK(), `^mcp +up +5 `)
	}
	wantFailure(t, u.Run("status", "--config", filepath.Join(t.TempDir(), "mistyped.yaml")), "mistyped.yaml")
}

func TestReloadSaysThatTheProcessReadsAnotherFile(t *testing.T) {
	t.Parallel()
	u := start(t, "tokens: {access_ttl: 1h}", rig.Options{})
	other := &installation{Usher: u.Usher, t: t, file: filepath.Join(t.TempDir(), "other.yaml")}
	other.write("tokens: {access_ttl: 5m}")
	r := other.run("reload")
	want(t, r.OK(), `^Nothing changed`)
	want(t, r.Stderr, `reads .*usher.yaml, not .*other.yaml`)
}

func TestTheCommandsReachEveryReplica(t *testing.T) {
	t.Parallel()
	o := rig.Options{
		Database: testenv.Postgres(t).NewDatabase(t),
		Env:      []string{"USHER_MASTER_KEY=" + newMasterKey()},
	}
	first, second := start(t, "tokens: {access_ttl: 1h}", o), start(t, "tokens: {access_ttl: 1h}", o)
	name := func(u *installation) string { return fmt.Sprint("process ", u.PID(), " on") }
	want(t, first.run("status").OK(), name(first), name(second))

	first.write("tokens: {access_ttl: 5m}")
	second.write("tokens: {access_ttl: soon}")
	applied := wantFailure(t, first.run("reload"), "nothing changed in "+name(second)+".*access_ttl")
	want(t, applied, `^Reloaded .*`+name(first)+`.*\n  tokens.access_ttl changed`)

	second.write("tokens: {access_ttl: 5m}")
	want(t, first.run("reload").OK(), `^Nothing changed: `+name(first), `^Reloaded .*`+name(second))

	second.Kill()
	wantNo(t, first.run("status").OK(), name(second))
}

func newMasterKey() string {
	return base64.StdEncoding.EncodeToString([]byte(rand.Text() + rand.Text())[:32])
}
